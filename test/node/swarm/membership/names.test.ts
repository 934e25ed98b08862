import fc from 'fast-check'
import { describe, expect, it } from 'vitest'
import { lookOf } from '../../../../node/swarm/membership/member-names.ts'
import { isMemberName, parseMemberName } from '../../../../protocols/format/member-name.ts'
import { refusal } from '../../../protocols/format/samples.ts'
import { startCast } from '../../../support/cast.ts'
import { sampleBytes } from '../../../support/data.ts'
import { until } from '../../../support/swarm.ts'

describe('a name', () => {
  it.each(['', '-rf', 'a\u001b[2Jb', 'a\u202eb', 'a\u200bb', '<b>', 'attic (me)', 'attic~1f2e3d', 'x'.repeat(33)])(
    'cannot be %j',
    name => expect(() => parseMemberName(name)).toThrow(refusal('usage'))
  )

  it('is tidied as people type it, and is then well formed or refused', () => {
    expect(parseMemberName('  Cafe\u0301   north\r\n')).toBe('Café north')
    const typed = fc.oneof(fc.string({ unit: 'grapheme' }), fc.stringMatching(/^([a-zé ._<-]|\u0301|\u200d){1,8}$/))
    const taken = fc.sample(typed, { numRuns: 2000, seed: 1 }).filter(isMemberName)
    expect(taken.length).toBeGreaterThan(100)
    for (const name of taken) {
      expect(parseMemberName(name)).toBe(name)
      expect(name).not.toMatch(/[\p{C}<>&"()~]/u)
    }
  })

  it.each([
    ['attic', 'аttic'],
    ['attic', 'ATTIC'],
    ['attic', 'attlc'],
    ['barn', 'bam'],
    ['studio', 'studi0'],
    ['old mill', 'old-mill'],
    ['café', 'cafe']
  ])('%s looks like %s', (a, b) => {
    expect(lookOf(a)).toBe(lookOf(b))
    expect(lookOf(a)).not.toBe(lookOf('cellar'))
  })
})

it('members are shown and meant by name, and none can pass for another', async () => {
  const cast = await startCast()
  await cast.join('steward', { settings: { name: 'hall' } })
  const steward = cast.peer('steward')
  await cast.swarm.add({ invite: await steward.invite({ name: 'attic' }) })
  await cast.join('B C')
  const shown = async () => Object.fromEntries((await steward.peers()).map(({ peer, name }) => [peer, name]))
  const rename = async (who, name) => {
    await cast.configure(who, { name })
    await until(async () => (await shown())[cast.id(who)]?.startsWith(name))
  }
  await expect(steward.invite({ name: 'Attic' })).rejects.toThrow('could be taken for')

  await rename('B', 'аttic')
  expect(await shown()).toMatchObject({
    [cast.swarm.ids[1]]: 'attic',
    [cast.id('B')]: expect.stringMatching(/~\w{6}$/)
  })
  expect(await steward.revoke('attic', { dryRun: true })).toMatchObject({ name: 'attic', peers: [cast.swarm.ids[1]] })

  await rename('B', 'barn')
  expect((await shown())[cast.id('B')]).toBe('barn')
  await rename('C', 'Barn')
  await expect(steward.revoke('barn')).rejects.toThrow(/Say which: barn~\w+, Barn~\w+|Say which: Barn~\w+, barn~\w+/)
  expect(await steward.revoke((await shown())[cast.id('C')])).toMatchObject({ peers: [cast.id('C')] })
})

it('my own peers are marked, one that left shows as left, and usage tells claims from what is known', async () => {
  const cast = await startCast()
  await cast.join('owner', { settings: { name: 'laptop', holding: false } })
  await cast.join('A', { settings: { name: 'attic', capacity: 5_000_000_000 } })
  await cast.join('B C')
  const owner = cast.peer('owner')
  await owner.put(sampleBytes(300_000))
  const usage = async who => Object.fromEntries((await cast.peer(who).usage()).map(each => [each.name, each]))

  const { laptop, attic } = await usage('B')
  expect(attic).toMatchObject({ capacityBytes: 5_000_000_000, storedBytes: 0, mine: false })
  expect(attic.claimed).toEqual(['capacityBytes', 'heldBytes', 'uptime'])
  expect(laptop.storedBytes).toBeGreaterThan(300_000)
  expect(laptop.storedBytes).toBe(3 * attic.heldBytes)
  expect((await usage('owner')).laptop).toMatchObject({ mine: true, claimed: [] })
  await cast.off('A')
  expect((await usage('B')).laptop.storedBytes).toBe(laptop.storedBytes)

  await cast.join('D', { settings: { holding: false } })
  await cast.peer('D').leave()
  await cast.join('desktop', { as: 'B' })
  await cast.off('D')
  const seenByB = async () =>
    Object.fromEntries((await cast.peer('B').peers()).map(each => [cast.nameOf(each.peer), each]))
  await expect.poll(seenByB).toMatchObject({
    A: { state: 'offline', mine: false },
    C: { state: 'online' },
    D: { state: 'left' },
    desktop: { mine: true }
  })
})
