import { describe, expect, it } from 'vitest'
import { expectedShareBytes } from '../../../../node/objects/place/first-holders.ts'
import { defaultPlacement, withRoomFor } from '../../../../node/objects/place/placement.ts'
import { range } from '../../../../protocols/coding/subsets.ts'
import { STORE } from '../../../../protocols/wire/store.ts'
import { Chance } from '../../../sim/world/chance.ts'
import { IDLE, intercepting, startCast } from '../../../support/cast.ts'
import { MiB, sampleBytes } from '../../../support/data.ts'
import { overriding } from '../../../support/overriding.ts'
import { asRead, folderOf, onDisk } from '../../../support/vaults.ts'

const SMALL = { settings: { capacity: '400KB' } }

describe('the default code', () => {
  it('fits whenever two members have room for a whole copy, and never needs the owner', () => {
    const chance = new Chance('room')
    for (const _ of range(500)) {
      const size = chance.pick([0, 1000, MiB, 100 * MiB])
      const members = range(2 + chance.below(12)).map(i => ({
        member: `${i}`,
        freeBytes: chance.below(2 * size + 9000)
      }))
      const { code, candidates } = defaultPlacement(members, '0', size)
      const roomy = withRoomFor(candidates, code, size)
      const whole = expectedShareBytes(defaultPlacement(members.slice(0, 2).map(withPlenty), '0', size).code, size)

      if (members.filter(({ freeBytes }) => freeBytes >= whole).length >= 2)
        expect([roomy.length >= code.spec.n, code.spec.n > code.spec.k]).toEqual([true, true])
      if (code.spec.n === code.spec.k) expect(candidates.map(({ member }) => member)).not.toContain('0')
    }
  })

  it('is chosen from the members that have room, for a put and as a backup fills the small ones', async () => {
    const cast = await startCast()
    await cast.join('owner A B C')
    await cast.join('D E F G', SMALL)
    const owner = cast.peer('owner')
    expect(await owner.put(sampleBytes(1000))).toMatchObject({ code: { n: 7 } })
    expect(await owner.put(sampleBytes(3 * MiB))).toMatchObject({ code: { n: 3 }, survives: 1 })

    const folder = folderOf(Object.fromEntries(range(40).map(i => [`${i}.jpg`, sampleBytes(50_000, `${i}`)])))
    const { id } = await owner.backup(folder.path)
    await cast.off('owner')
    expect(await asRead(cast.peer('A'), id)).toEqual(onDisk(folder.path))
  })

  it('gets narrower if members refuse what they have just offered', async () => {
    const cast = await startCast()
    await cast.join('owner A B')
    for (const name of ['C', 'D', 'E']) {
      const shrinking = async (protocol, _, serve) => {
        if (protocol === STORE) await cast.configure(name, { capacity: '20KB' })
        await serve()
      }
      await cast.join(name, { transport: intercepting(shrinking) })
    }

    expect(await cast.peer('owner').put(sampleBytes(MiB))).toMatchObject({ code: { n: 3 }, survives: 1 })
  })

  it('gets narrower if members fill up in the middle of a pack', async () => {
    const cast = await startCast()
    await cast.join('owner A B')
    for (const name of ['C', 'D', 'E']) {
      const begin = plain => async alpha => {
        // Only a pack claims this much.
        if (cast.peer(name).parts.holder.space.usedBytes() > 50_000) await cast.configure(name, { capacity: '400KB' })
        return await plain.begin(alpha)
      }
      await cast.join(name, { store: plain => overriding(plain, { begin: begin(plain) }) })
    }
    const folder = folderOf(Object.fromEntries(range(20).map(i => [`${i}.jpg`, sampleBytes(200_000, `${i}`)])))

    const { id } = await cast.peer('owner').backup(folder.path)
    await cast.off('owner')
    expect(await asRead(cast.peer('A'), id)).toEqual(onDisk(folder.path))
  })

  it("is not the owner's disk alone when the others are full", async () => {
    const cast = await startCast()
    await cast.join('owner')
    await cast.join('A B', SMALL)
    const owner = cast.peer('owner')

    await expect(owner.put(sampleBytes(MiB))).rejects.toMatchObject({ code: 'no-space' })
    await expect(owner.backup(folderOf({ big: sampleBytes(MiB) }).path)).rejects.toMatchObject({ code: 'no-space' })
  })
})

it('six first backups at once fit on a holder of 1 GB', async () => {
  const cast = await startCast()
  await cast.join('holder', { settings: { capacity: '1GB' } })
  await cast.join('owner', IDLE)
  const folders = range(6).map(i => folderOf({ file: sampleBytes(300_000, `${i}`) }, `folder${i}`))

  const versions = await Promise.all(folders.map(({ path }) => cast.peer('owner').backup(path)))
  for (const [i, { id }] of versions.entries())
    expect(await asRead(cast.peer('holder'), id)).toEqual(onDisk(folders[i].path))
})

function withPlenty(member) {
  return { ...member, freeBytes: Infinity }
}
