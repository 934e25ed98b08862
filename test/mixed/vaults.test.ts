import { join } from 'node:path'
import { afterAll, beforeAll, describe, expect, it } from 'vitest'
import { MiB, sampleBytes, shareFiles } from '../support/data.ts'
import { needs } from '../support/needs.ts'
import { folderOf, onDisk } from '../support/vaults.ts'
import { MixedSwarm } from './mixed-swarm.ts'

const HOLDERS = ['old-a', 'old-b', 'old-c', 'old-d']

describe('a vault among peers of the first release', needs('git', 'tar'), () => {
  const swarm = new MixedSwarm()
  beforeAll(async () => {
    await swarm.join(HOLDERS.join(' '))
    await swarm.join('new-owner', { holding: false })
  })
  afterAll(() => swarm.close())

  it('is held, repaired and pruned there, and they say that its versions are of a newer format', async () => {
    await swarm.json('new-owner', ['keeper', 'add', swarm.id('old-a')])
    const { path, change } = folderOf({ file: sampleBytes(MiB, 'old') })
    const first = await swarm.json('new-owner', ['backup', path])
    change({ file: sampleBytes(MiB, 'new') })
    const { id } = await swarm.json('new-owner', ['backup', path])
    expect((await swarm.json('old-b', ['get', id, '-o', join(swarm.dir, 'never')], 1)).error.code).toBe('newer-format')

    const pruned = await swarm.json('new-owner', ['vault', 'prune', 'photos', '--keep-last', '1'])
    expect(pruned).toMatchObject({ removed: [first.id], waitingBytes: 0 })
    expect(pruned.freedBytes).toBeGreaterThan(2 * MiB)

    const { objects } = await swarm.json('new-owner', ['audit', id])
    const lost = swarm.nameOf(objects.at(-1).slots.find(({ peer }) => peer !== swarm.id('old-a')).peer)
    await swarm.off('new-owner')
    await swarm.off(lost)
    const repair = await swarm.json('old-a', ['repair', '--now'])
    expect(repair.repaired.map(({ locator }) => locator)).toContain(objects.at(-1).locator)

    await swarm.on('new-owner')
    await swarm.json('new-owner', ['audit', id, '--full'])
    await swarm.json('new-owner', ['get', 'photos:', '-o', join(swarm.dir, 'out')])
    expect(onDisk(join(swarm.dir, 'out'))).toEqual(onDisk(path))
    await swarm.json('new-owner', ['vault', 'rm', 'photos'])
    expect(HOLDERS.filter(name => name !== lost).flatMap(name => shareFiles(swarm.repo(name)))).toEqual([])
  })
})
