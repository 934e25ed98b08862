import { join } from 'node:path'
import { expect, it } from 'vitest'
import { sampleBytes } from '../support/data.ts'
import { needs } from '../support/needs.ts'
import { S3Client } from '../support/s3.ts'
import { folderOf, onDisk } from '../support/vaults.ts'
import { LISTEN, ReleasedSwarm } from './released-swarm.ts'

const ALL = 'hall attic barn cellar'
const PHOTO_BYTES = 2_000_000
const POLL = { timeout: 60_000, interval: 1000 }

/** Returns the path of the founder's sheet. */
async function upgradeAndSaveKeys(swarm) {
  await swarm.upgrade(ALL)
  await swarm.meet(ALL)
  const sheetOf = name => join(swarm.dir, `${name}.sheet`)
  await Promise.all(ALL.split(' ').map(name => swarm.json(name, ['key', 'save', sheetOf(name)])))
  return sheetOf('hall')
}

/** The founder's machine removes all that it has. Its member comes back with the sheet, retires it, and undoes that. */
async function robAndUndo(swarm, sheet) {
  const { objects, vaults } = await swarm.json('hall', ['ls'])
  for (const { id } of objects) await swarm.json('hall', ['rm', id, '--yes'])
  for (const { name } of vaults) await swarm.json('hall', ['vault', 'rm', name, '--yes'])
  expect(await swarm.json('hall', ['ls'])).toMatchObject({ objects: [], vaults: [] })
  for (const { id } of objects) await swarm.failure('cellar', ['get', id, '-o', join(swarm.dir, id)])
  expect((await swarm.failure('hall', ['bin', 'empty', '--yes'])).code).toBe('bad-key')

  await swarm.json('new', ['join', '--recover', sheet, ...LISTEN])
  const { binned } = await swarm.json('new', ['machine', 'retire', swarm.id('hall'), '--key', sheet, '--yes'])
  expect(binned).toHaveLength(objects.length + vaults.length)
  expect((await swarm.failure('hall', ['put', import.meta.filename])).message).toContain('retired')
  const { leftShares } = await swarm.json('new', ['bin', 'undo', '--by', swarm.id('hall')])
  expect(leftShares).toEqual([])
  await swarm.expectToReadObjects('cellar')
  const listed = await swarm.json('new', ['ls'])
  expect(listed.objects.map(({ id }) => id).sort()).toEqual(objects.map(({ id }) => id).sort())
  expect(listed.vaults.map(({ name }) => name)).toEqual(vaults.map(({ name }) => name))
}

it('what format 1 stored outlasts a theft after the upgrade', needs('git', 'tar'), async () => {
  const swarm = new ReleasedSwarm(1)
  await swarm.found(ALL)
  await swarm.put('hall barn')
  await swarm.put('hall')
  await robAndUndo(swarm, await upgradeAndSaveKeys(swarm))
})

it('vaults of format 2 get their history with no upload, and outlast a theft', needs('git', 'tar'), async () => {
  const swarm = new ReleasedSwarm(2)
  await swarm.found(ALL)
  await swarm.put('hall barn')
  const folder = folderOf({ photo: sampleBytes(PHOTO_BYTES, 'photo'), 'shared/letter': 'dear', diary: '' })
  const versions = new Map()
  async function backUp(name, diary, ...flags) {
    folder.change({ diary })
    const result = await swarm.json(name, ['backup', folder.path, ...flags])
    versions.set(result.id, onDisk(folder.path))
    return result
  }
  for (const diary of ['first', 'second']) await backUp('hall', diary)
  const { id: share } = await swarm.json('hall', ['share', 'photos:shared'])
  await swarm.json('hall', ['vault', 'schedule', 'photos', '--every', '1d', '--keep-last', '5'])
  const key = await swarm.json('hall', ['s3', 'key', 'add'])
  const s3 = new S3Client({ ...key, endpoint: (await swarm.json('hall', ['status'])).s3 })
  await s3.must('PUT', 'bucket')
  await s3.put('bucket/note', 'over S3')
  const before = swarm.shareFiles()

  const sheet = await upgradeAndSaveKeys(swarm)
  // Another machine can know the schedule only from the history.
  await swarm.json('second', ['join', '--recover', sheet, ...LISTEN])
  const schedule = () => swarm.json('second', ['vault', 'schedule', 'photos'])
  await expect.poll(schedule, POLL).toMatchObject({ path: folder.path, every: 86_400_000, keep: { keepLast: 5 } })
  const listed = await swarm.json('second', ['vault', 'versions', 'photos'])
  expect(listed.versions.map(({ id }) => id).sort()).toEqual([...versions.keys()].sort())
  const added = [...swarm.shareFiles()].filter(([path]) => !before.has(path))
  expect([...before.values()].reduce((sum, bytes) => sum + bytes)).toBeGreaterThan(PHOTO_BYTES)
  expect(added.reduce((sum, [, bytes]) => sum + bytes, 0)).toBeLessThan(PHOTO_BYTES / 20)

  await robAndUndo(swarm, sheet)
  expect(await swarm.read('cellar', share)).toEqual(onDisk(`${folder.path}/shared`))
  expect((await swarm.command('new', ['get', 'bucket:note', '-o', '-'])).stdout).toBe('over S3')
  await swarm.json('new', ['vault', 'take', 'photos', '--yes'])
  expect((await backUp('new', 'third', '--yes')).storedBytes).toBeLessThan(PHOTO_BYTES / 20)
  expect(versions.size).toBe(3)
  for (const [id, tree] of versions) expect(await swarm.read('cellar', id)).toEqual(tree)
})
