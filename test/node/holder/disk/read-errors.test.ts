import { readFileSync, renameSync, rmSync, symlinkSync, writeFileSync } from 'node:fs'
import { describe, expect, it } from 'vitest'
import { encodeManifest, epochOf, withKeepers } from '../../../../protocols/format/manifest.ts'
import { tombstoneFormat } from '../../../../protocols/format/tombstone.ts'
import { sampleBytes, shareFiles } from '../../../support/data.ts'
import { sharesAt } from '../../../support/objects.ts'
import { startSwarm } from '../../../support/swarm.ts'
import {
  fileOf,
  freshKey,
  HOLDER,
  holdingsOf,
  outcomeOf,
  OWNER,
  ownerAndHolder,
  problemsOf,
  restartHolder,
  statesOf,
  storeObject,
  tell
} from './lone-holder.ts'
import { refusing } from './odd-disks.ts'

const DAY = 86_400_000

/** A holder with three objects, whose disk fails as `fault.refuse` says. It scrubs only when asked. */
async function faultyHolder() {
  const fault = { refuse: (..._) => undefined, aheadMs: 0 }
  const swarm = await ownerAndHolder({
    disk: refusing((...call) => fault.refuse(...call)),
    now: () => Date.now() + fault.aheadMs
  })
  const objects = [await storeObject(swarm), await storeObject(swarm), await storeObject(swarm)]
  const restart = () => restartHolder(swarm, { transient: true })
  await restart()
  async function scrubAfter(ms) {
    fault.aheadMs += ms
    await swarm.peer(HOLDER).parts.chores.scrub.run()
  }
  const damaged = () => objects.map(({ id }) => sharesAt(swarm.peer(HOLDER), id)[0].damaged)
  return { swarm, fault, objects, restart, scrubAfter, damaged }
}

const on =
  (method, { key }, code) =>
  (called, path) =>
    called === method && path.includes(key.locator) && code

describe('a share file that cannot be opened', () => {
  it('is the only one that is lost, and is rebuilt', async () => {
    const swarm = await startSwarm({ peers: 4 })
    const owner = swarm.peer(0)
    await owner.parts.chores.keep.stop()
    const [bad, good] = [await owner.put(sampleBytes(1000, 'bad')), await owner.put(sampleBytes(1000, 'good'))]
    const path = fileOf(swarm, { key: sharesAt(swarm.peer(1), bad.id)[0] })
    rmSync(path)
    symlinkSync(path, path)

    const outcomes = Object.fromEntries(
      (await owner.list()).map(({ id, slots }) => [id, slots.find(({ peer }) => peer === swarm.ids[1]).outcome])
    )
    expect(outcomes).toEqual({ [bad.id]: 'lost', [good.id]: 'ok' })
    expect(await owner.repair()).toMatchObject({ repaired: [{ peer: swarm.ids[1] }], waiting: [], failed: [] })
    await expect.poll(() => sharesAt(swarm.peer(1), bad.id).map(info => info.damaged)).toEqual([false])
  })

  it('does not keep the scrub from the shares after it', async () => {
    const { swarm, fault, objects, scrubAfter, damaged } = await faultyHolder()
    const shareId = ({ id }) => sharesAt(swarm.peer(HOLDER), id)[0].share
    objects.sort((a, b) => (shareId(a) < shareId(b) ? -1 : 1))
    fault.refuse = on('open', objects[0], 'EACCES')
    const rotten = fileOf(swarm, objects[2])
    writeFileSync(rotten, readFileSync(rotten).fill(0, 500, 520))

    await scrubAfter(31 * DAY)
    expect(damaged()).toEqual([true, false, true])
    expect(await problemsOf(swarm)).toEqual([expect.stringMatching(/^2 shares .* could not be read/)])
  })

  it('is listed as lost if it cannot be examined at the start, and comes back with its size', async () => {
    const { swarm, fault, objects, restart, scrubAfter } = await faultyHolder()
    const { usedBytes } = await swarm.peer(HOLDER).status()
    fault.refuse = on('stat', objects[1], 'EIO')
    await restart()
    expect(await statesOf(swarm, objects)).toEqual(['ok', 'lost', 'ok'])

    fault.refuse = () => undefined
    await scrubAfter(0)
    expect(await outcomeOf(swarm, objects[1])).toBe('ok')
    expect(await swarm.peer(HOLDER).status()).toMatchObject({ usedBytes, problems: [] })
  })
})

describe('a read error', () => {
  it('that passes at once is never seen', async () => {
    const { swarm, fault, objects, damaged } = await faultyHolder()
    for (const method of ['open', 'read']) {
      let failures = 2
      fault.refuse = (...call) => on(method, objects[0], true)(...call) && failures-- > 0 && 'EIO'
      expect(await outcomeOf(swarm, objects[0])).toBe('ok')
      expect(failures).toBeLessThan(0)
    }
    expect(damaged()).toEqual([false, false, false])
  })

  it('that lasts loses the share, over a restart too, until it reads whole', async () => {
    const { swarm, fault, objects, restart, scrubAfter, damaged } = await faultyHolder()
    const name = fileOf(swarm, objects[0])
    fault.refuse = (method, path, _into, _offset, _length, position) =>
      on('read', objects[0], true)(method, path) && position < 100 && 'EIO'
    expect(await outcomeOf(swarm, objects[0])).toBe('lost')
    await restart()
    await scrubAfter(0)
    expect(await statesOf(swarm, objects)).toEqual(['lost', 'ok', 'ok'])

    fault.refuse = () => undefined
    await scrubAfter(0)
    expect(damaged(), 'the next look waits its turn').toEqual([true, false, false])
    await scrubAfter(60_000)
    expect(await outcomeOf(swarm, objects[0])).toBe('ok')
    expect(fileOf(swarm, objects[0])).toBe(name)
    expect(await problemsOf(swarm)).toEqual([])
  })
})

describe("trouble that is no file's fault", () => {
  it.each([
    ['EMFILE', method => method === 'open' && 'EMFILE', []],
    ['ENOMEM', method => method === 'read' && 'ENOMEM', []],
    ['a dead disk whose names are still cached', method => ['read', 'sync'].includes(method) && 'EIO', ['EIO']],
    ['a lost server', () => 'ENOTCONN', ['ENOTCONN']]
  ])('makes the holder unavailable and damages nothing: %s', async (_, refuse, problems) => {
    const { swarm, fault, objects, scrubAfter, damaged } = await faultyHolder()
    fault.refuse = refuse
    expect(await outcomeOf(swarm, objects[0])).toBe('offline')
    await scrubAfter(31 * DAY)
    expect(damaged()).toEqual([false, false, false])
    expect(await problemsOf(swarm)).toEqual(problems.map(code => expect.stringContaining(code)))

    fault.refuse = () => undefined
    expect(await statesOf(swarm, objects)).toEqual(['ok', 'ok', 'ok'])
  })

  it('loses no share when the disk is unmounted during the scan, or files run out', async () => {
    const { swarm, fault, objects, restart } = await faultyHolder()
    const folder = swarm.peer(HOLDER).parts.paths.shares
    fault.refuse = (method, path) => {
      if (method !== 'stat' || !path.endsWith('.share')) return
      renameSync(folder, `${folder}.away`)
      fault.refuse = on('stat', objects[0], 'ENFILE')
    }
    await restart()
    expect(await problemsOf(swarm)).toEqual([expect.stringContaining('Is its disk mounted?')])
    renameSync(`${folder}.away`, folder)
    expect(await problemsOf(swarm)).toEqual([expect.stringContaining('ENFILE')])

    fault.refuse = () => undefined
    expect(await statesOf(swarm, objects)).toEqual(['ok', 'ok', 'ok'])
  })

  it('does not make the holder fall back to an older manifest', async () => {
    const {
      swarm,
      fault,
      objects: [object],
      restart
    } = await faultyHolder()
    const { member } = swarm.peer(OWNER).parts.context.keys
    await tell(swarm, { manifest: encodeManifest(withKeepers(object.manifest, [freshKey()], member)) })
    await restart()
    fault.refuse = on('readFile', object, 'EMFILE')
    await expect(holdingsOf(swarm).manifest(object.key)).rejects.toMatchObject({ code: 'EMFILE' })

    fault.refuse = () => undefined
    expect(epochOf(await holdingsOf(swarm).manifest(object.key))).toBe(1)
  })
})

it('acknowledges no deletion while the file cannot be moved to the bin', async () => {
  const {
    swarm,
    fault,
    objects: [object]
  } = await faultyHolder()
  const { locator, owner } = object.key
  const tombstone = tombstoneFormat.sign({ v: 1, locator, owner }, swarm.peer(OWNER).parts.context.keys.member)
  fault.refuse = on('rename', object, 'EROFS')
  expect([await tell(swarm, { tombstone }), await tell(swarm, { tombstone })]).toEqual([undefined, undefined])

  fault.refuse = () => undefined
  expect(await tell(swarm, { tombstone })).toBeDefined()
  expect(shareFiles(swarm.repo(HOLDER))).toHaveLength(2)
})
