import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, it } from 'vitest'
import { weft, weftJson } from '../support/cli.ts'
import { scratch } from '../support/data.ts'
import { startSwarm } from '../support/swarm.ts'
import { TroubledFiles } from '../support/troubled-files.ts'
import { folderOf } from '../support/vaults.ts'

it('backup, get and ls name a stale entry, for another member too, until it is dropped', async () => {
  const disk = new TroubledFiles()
  const swarm = await startSwarm({ peers: 2, api: true, userFiles: disk.userFiles })
  const [owner, friend] = [swarm.repo(0), swarm.repo(1)]
  const { path, change } = folderOf({ 'mail.db': 'old', note: 'a' })
  await swarm.peer(0).backup(path)
  const [{ at }] = await swarm.peer(0).versions('photos')
  change({ 'mail.db': 'newer' })
  disk.fail(join(path, 'mail.db'), 'open', 'EBUSY')
  const reason = 'another program is using it'

  const backup = await weft(owner, ['backup', path])
  expect(backup.stderr).toContain(`mail.db": ${reason}. Its previous copy is kept`)
  const { id, stale } = await weftJson(owner, ['backup', path], 4)
  expect(stale).toEqual([{ path: join(path, 'mail.db'), reason }])

  const out = join(scratch(), 'out')
  expect((await weftJson(friend, ['get', id, '-o', out])).stale).toEqual([{ path: 'mail.db', reason, at }])
  expect(readFileSync(join(out, 'mail.db'), 'utf8')).toBe('old')
  expect(await weft(friend, ['get', `${id}/mail.db`, '-o', '-'])).toMatchObject({
    stdout: 'old',
    stderr: expect.stringContaining('"mail.db" is stale, a copy from')
  })
  expect((await weftJson(friend, ['ls', id])).entries.map(entry => entry.stale)).toEqual([{ reason, at }, undefined])
  expect((await weft(friend, ['ls', id])).stdout).toMatch(/mail\.db +\(stale, a copy from .*using it\)\n.* note\n/)

  const dropped = await weftJson(owner, ['backup', path, '--drop-stale', join(path, 'mail.db')], 4)
  expect(dropped).toMatchObject({ files: 1, stale: [] })
})
