import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, it } from 'vitest'
import { readIdentity } from '../../node/repo/identity.ts'
import { toPasted } from '../../protocols/format/pasted.ts'
import { startCast } from '../support/cast.ts'
import { weft } from '../support/cli.ts'
import { scratch } from '../support/data.ts'
import { folderOf } from '../support/vaults.ts'

const LISTEN = ['--listen', '/ip4/127.0.0.1/tcp/0']

async function namedMembers(names) {
  const cast = await startCast({ libp2p: true, api: true })
  for (const name of names.split(' ')) await cast.join(name, { settings: { name } })
  /** All that a command prints, which must have names for IDs, and real line breaks. */
  async function said(name, args) {
    const { stdout, stderr } = await weft(cast.swarm.repo(cast.index(name)), args)
    expect(stdout + stderr).not.toMatch(/12D3KooW|\\x0a/)
    return stdout + stderr
  }
  return { cast, said }
}

it('rm says that it deletes a version or a share, and check that a holder is off', async () => {
  const { cast, said } = await namedMembers('ada ben cleo')
  const ada = cast.peer('ada')
  const { path, change } = folderOf({ note: 'one' })
  const old = await ada.backup(path)
  change({ note: 'another' })
  await ada.backup(path)
  await ada.share('photos:note')

  expect(await said('ada', ['rm', old.id])).toMatch(/^Deleted the version of "photos" from \d{4}-/)
  expect(await said('ada', ['rm', 'note'])).toMatch(/^Deleted the share "note"\.\n/)
  expect(await said('ada', ['check', 'photos:'])).toContain('healthy: 3 of 3 shares agree')
  await cast.off('cleo')
  const checked = await said('ada', ['check', 'photos:'])
  expect(checked).toContain('2 of 3 shares answered, but could not be compared')
  expect(checked).toMatch(/cleo +offline/)
  for (const args of [['audit'], ['repair'], ['keeper', 'add', 'ben'], ['keeper', 'list'], ['swarm', 'keepers']])
    await said('ada', args)
  expect(await said('ada', ['swarm', 'appoint', 'ben'])).toContain('Appointed ben,')
})

it('a revoked member is told of a way back that works', async () => {
  const { cast, said } = await namedMembers('ada ben')
  const [ada, ben] = [cast.peer('ada'), cast.peer('ben')]
  expect(await said('ada', ['swarm', 'revoke', 'ben'])).toContain('Revoked ben.')
  await expect.poll(async () => (await ben.status()).peersOnline).toBe(0)
  const invite = await ada.invite()

  const advice = 'run `weft join INVITE --repo NEW-FOLDER`'
  expect(await said('ben', ['join', invite])).toContain(advice)
  await cast.off('ben')
  expect(await said('ben', ['join', invite])).toContain(advice)
  expect((await weft(join(scratch(), 'new'), ['join', invite, ...LISTEN])).code).toBe(0)
  expect((await ada.peers()).map(({ state }) => state).sort()).toEqual(['offline', 'revoked'])
})

it('a recovery gives its advice in plain lines', async () => {
  const { cast } = await namedMembers('ada')
  const ada = cast.peer('ada')
  const key = join(scratch(), 'key')
  writeFileSync(key, toPasted('key', (await readIdentity(ada.parts.paths)).recoveryKey))

  const { stderr } = await weft(join(scratch(), 'new'), ['join', await ada.contact(), '--recover', key, ...LISTEN])
  expect(stderr).toMatch(/weft vault resume.*S3 keys and settings/)
  expect(stderr).not.toContain('\\x0a')
})
