import { expect, it } from 'vitest'
import { FIND } from '../../../protocols/wire/find.ts'
import { OFFER } from '../../../protocols/wire/offer.ts'
import { IDLE, intercepting, startCast } from '../../support/cast.ts'
import { sampleBytes } from '../../support/data.ts'
import { folderOf } from '../../support/vaults.ts'

const CODE = { n: 3, k: 2 }

async function watchedCast() {
  const served = []
  const transport = intercepting((protocol, _, serve) => (served.push(protocol), serve()))
  const cast = await startCast({ transport })
  await cast.join('A B C D E')
  await cast.join('owner', IDLE)
  async function requestsIn(wanted, work) {
    served.length = 0
    await work()
    return served.filter(protocol => protocol === wanted).length
  }
  return { cast, owner: cast.peer('owner'), requestsIn }
}

it('a small object is found by asking one peer, and a large one by asking all', async () => {
  const { cast, owner, requestsIn } = await watchedCast()
  const lookups = []
  for (const bytes of [sampleBytes(4000), sampleBytes(400_000)]) {
    const { id } = await owner.put(bytes, { n: 5, k: 2 })
    // One that is slow to answer has the rest asked too, so the best of a few tries counts.
    const tries = []
    for (let i = 0; i < 5; i++) tries.push(await requestsIn(FIND, () => cast.expectToRead('owner', id, bytes)))
    lookups.push(Math.min(...tries))
  }
  expect(lookups).toEqual([1, expect.toSatisfy(count => count >= 3)])
})

it('a read that checks every slot asks everyone about a pack too', async () => {
  const { owner, requestsIn } = await watchedCast()
  const { id } = await owner.backup(folderOf({ file: sampleBytes(4000) }).path, { n: 5, k: 2 })
  const read = async () => await (await owner.get(`${id}/file`, { checkAll: true })).bytes()
  // The version and its one pack, at five holders each.
  expect(await requestsIn(FIND, read)).toBeGreaterThanOrEqual(10)
})

it('a small object stays deleted though the one who is asked has missed that', async () => {
  const { cast, owner } = await watchedCast()
  const { id, holders } = await owner.put(sampleBytes(4000), CODE)
  const sleeper = holders.map(peer => cast.nameOf(peer)).find(name => name !== 'A')
  await cast.off(sleeper)
  await owner.remove(id)
  await cast.off('owner')
  await cast.on(sleeper, { transient: true })
  expect(cast.holders(id)).toBe(sleeper)
  for (let i = 0; i < 20; i++) await expect(cast.peer('A').get(id)).rejects.toThrow(/deleted/)
})

it('a run of puts asks for offers once, and passes over a member that has stopped holding since', async () => {
  const { cast, owner, requestsIn } = await watchedCast()
  const put = i => owner.put(sampleBytes(100, `${i}`), CODE)
  const surveys = []
  for (let i = 0; i < 6; i++) surveys.push(await requestsIn(OFFER, () => put(i)))
  expect([surveys[0], Math.min(...surveys)]).toEqual([6, 0])

  await cast.configure('B', { holding: false })
  for (let i = 6; i < 12; i++) expect((await put(i)).holders).not.toContain(cast.id('B'))
})
