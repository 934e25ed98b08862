import { expect, it } from 'vitest'
import { needs } from '../support/needs.ts'
import { S3Client } from '../support/s3.ts'
import { folderOf, onDisk } from '../support/vaults.ts'
import { LISTEN, ReleasedSwarm } from './released-swarm.ts'

const ALL = 'hall attic barn cellar'

/** A member with a vault, which has a link, a share and a schedule, and with a bucket. */
async function user(swarm, name) {
  const folder = folderOf({ 'shared/letter': `from ${name}`, diary: 'before' })
  const versions = new Map()
  const backUp = async (diary, codes?) => {
    folder.change({ diary })
    versions.set((await swarm.json(name, ['backup', folder.path], codes)).id, onDisk(folder.path))
  }
  await backUp('before')
  const { link } = await swarm.json(name, ['vault', 'link', 'photos'])
  const { id: share } = await swarm.json(name, ['share', 'photos:shared'])
  await swarm.json(name, ['vault', 'schedule', 'photos', '--every', '1d', '--keep-last', '5'])
  const key = await swarm.json(name, ['s3', 'key', 'add'])
  const s3 = async () => new S3Client({ ...key, endpoint: (await swarm.json(name, ['status'])).s3 })
  const client = await s3()
  await client.must('PUT', 'bucket')
  await client.put('bucket/before', name)
  const written = { before: name }

  return {
    share,
    async write() {
      // It exits with 4 if the stragglers have the packs that it builds on.
      await backUp('meanwhile', [0, 3, 4])
      const client = await s3()
      await client.must('PUT', 'later')
      await client.put('later/meanwhile', name)
      // Too few of the first bucket's holders may be on this side.
      const { status } = await client.send('PUT', 'bucket/meanwhile', { body: name })
      if (status === 200) Object.assign(written, { meanwhile: name })
      else expect(status).toBe(503)
    },
    async expectToOpen(reader) {
      expect(versions.size).toBe(2)
      for (const [id, tree] of versions) expect(await swarm.read(reader, id)).toEqual(tree)
      expect(await swarm.read(reader, link)).toEqual(onDisk(folder.path))
      expect(await swarm.read(reader, share)).toEqual(onDisk(`${folder.path}/shared`))
      const client = await s3()
      expect([await client.contents('bucket'), await client.contents('later')]).toEqual([written, { meanwhile: name }])
      const { vaults } = await swarm.json(name, ['vault', 'ls'])
      expect(vaults.find(vault => vault.name === 'photos')).toMatchObject({ every: 86_400_000, health: 'healthy' })
    }
  }
}

it('a swarm of format 2 keeps all that it stored, before and during its upgrade', needs('git', 'tar'), async () => {
  const swarm = new ReleasedSwarm(2)
  await swarm.found(ALL)
  await swarm.put('hall barn')
  const users = await Promise.all(['attic', 'barn'].map(name => user(swarm, name)))
  const notes = folderOf({ note: 'before' }, 'notes')
  await swarm.json('cellar', ['backup', notes.path])
  const { invite } = await swarm.json('hall', ['swarm', 'invite', '--expires', '1d'])
  const { contact } = await swarm.json('hall', ['swarm', 'contact'])
  const key = await swarm.saveKey('barn')
  expect((await swarm.failure('hall', ['ls'], false)).message).toContain('Restart it')
  expect((await swarm.failure('early', ['join', invite, ...LISTEN], false)).message).toContain('another release')

  await swarm.upgrade('hall attic')
  await swarm.meet('hall attic')
  await swarm.expectStragglers('attic', ['barn', 'cellar'])
  const { contact: newContact } = await swarm.json('hall', ['swarm', 'contact'])
  const behind = await swarm.failure('behind', ['join', newContact, '--recover', key, ...LISTEN], true)
  expect(behind.message).toContain('Upgrade')
  await swarm.put('hall barn')
  await Promise.all(users.map(each => each.write()))
  expect(await swarm.json('attic', ['vault', 'prune', 'photos', '--keep-last', '1'])).toMatchObject({
    removed: [],
    warnings: [expect.stringContaining('older release')]
  })
  await swarm.json('cellar', ['vault', 'schedule', 'notes', '--every', '5s'])

  await swarm.upgrade('barn cellar')
  notes.change({ note: 'afterwards' })
  await swarm.meet(ALL)
  await swarm.expectStragglers('attic', [])
  await Promise.all([swarm.expectToReadObjects('cellar'), ...users.map(each => each.expectToOpen('hall'))])
  await expect.poll(() => swarm.read('cellar', 'notes:'), { interval: 1000 }).toEqual(onDisk(notes.path))

  expect(await swarm.json('late', ['join', invite, ...LISTEN])).toMatchObject({ role: 'member', peersOnline: 4 })
  await swarm.json('recovered', ['join', contact, '--recover', key, ...LISTEN])
  const { objects, vaults } = await swarm.json('recovered', ['ls'])
  // In format 2, a small share is an ordinary object.
  expect(objects.map(({ id }) => id).sort()).toEqual([...swarm.objectsOf('barn'), users[1].share].sort())
  expect(vaults.map(({ name }) => name).sort()).toEqual(['bucket', 'later', 'photos'])
  expect((await swarm.command('recovered', ['config', 'get', 'swarmKeepers'])).stdout.trim()).toBe('true')
})
