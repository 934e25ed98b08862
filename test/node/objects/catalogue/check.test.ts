import { describe, expect, it } from 'vitest'
import { range } from '../../../../protocols/coding/subsets.ts'
import { IDLE, startCast } from '../../../support/cast.ts'
import { MiB, sampleBytes } from '../../../support/data.ts'
import { overriding } from '../../../support/overriding.ts'
import { bannedIn, loseShare } from '../../../support/objects.ts'
import { folderOf } from '../../../support/vaults.ts'

/** Holder A has whatever `flaw` makes of its fragments, and its disk does not notice. */
async function swarmWithReader(holders) {
  const flaw = { apply: () => {} }
  const flawed = share =>
    overriding(share, {
      async readFragments(segment, numbers) {
        const fragments = (await share.readFragments(segment, numbers)).map(bytes => new Uint8Array(bytes))
        flaw.apply(fragments, segment, share.layout)
        return fragments
      }
    })
  const cast = await startCast()
  await cast.join('owner', IDLE)
  await cast.join('A', { store: plain => overriding(plain, { open: async info => flawed(await plain.open(info)) }) })
  await cast.join(holders)
  await cast.join('reader', { invite: await cast.peer('owner').invite({ reader: true }), transient: true })
  return { cast, owner: cast.peer('owner'), reader: cast.peer('reader'), flaw }
}

describe("a reader's check", () => {
  it('names a holder with one wrong byte, wherever it is and under every code, for under 5 KB a holder', async () => {
    const { cast, owner, reader, flaw } = await swarmWithReader('B C D E')
    for (const code of ['rlnc', 'mbr', 'msr', 'rskr']) {
      flaw.apply = () => {}
      const { id } = await owner.put(sampleBytes(2 * MiB, code), { code, n: 5, k: 3 })
      expect(await reader.check(id)).toMatchObject({ health: 'healthy', liars: [], unchecked: [] })

      // From the first byte of the data to the last of the index's tags.
      for (const part of range(4).map(i => i / 3)) {
        const along = length => Math.round(part * (length - 1))
        flaw.apply = (fragments, segment, { segments }) => {
          if (segment === along(segments)) fragments[along(fragments.length)][along(fragments[0].length)] ^= 1
        }
        const { health, liars, networkBytes } = await reader.check(id)
        expect({ health, liars }, `${code} at ${part}`).toEqual({ health: 'degraded', liars: [cast.id('A')] })
        expect(networkBytes).toBeLessThan(5 * 5000)
      }
    }
    // A disagreement is a report, and never a vote.
    expect(await bannedIn(cast.swarm)).toEqual([])
  })

  it('tells a loss from a lie, and names nobody when too few answer to say who is wrong', async () => {
    const { cast, owner, reader, flaw } = await swarmWithReader('B C D')
    const { id } = await owner.put(sampleBytes(20_000), { n: 4, k: 2 })
    await loseShare(cast.peer('B'), id)
    expect(await reader.check(id)).toMatchObject({ health: 'degraded', liars: [], damaged: [cast.id('B')] })

    flaw.apply = ([fragment]) => void (fragment[0] ^= 1)
    const { liars, slots } = await reader.check(id)
    expect(liars).toEqual([])
    expect(slots.map(({ outcome }) => outcome).sort()).toEqual(['disputed', 'disputed', 'disputed', 'lost'])
  })

  it('covers the packs of a version', async () => {
    const { cast, owner, reader, flaw } = await swarmWithReader('B C D E')
    const { id } = await owner.backup(folderOf({ 'a.jpg': sampleBytes(3 * MiB) }).path, { n: 5, k: 3 })
    expect(await reader.check(id)).toMatchObject({ health: 'healthy', objects: 2 })

    flaw.apply = ([fragment], _, layout) => void (fragment[0] ^= Number(layout.shareBytes > MiB / 2))
    expect(await reader.check(id)).toMatchObject({ health: 'degraded', liars: [cast.id('A')] })
  })
})
