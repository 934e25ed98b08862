import { existsSync, mkdirSync, readFileSync, rmSync, statSync, symlinkSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { describe, expect, it } from 'vitest'
import { hasKey } from '../../../node/files/repos.ts'
import { LocalPeer } from '../../../node/peer/peer.ts'
import { joinSwarm } from '../../../node/peer/setup.ts'
import { givenSettings } from '../../../node/peer/setup-options.ts'
import { parseConfig } from '../../../node/repo/config.ts'
import { parseRecoveryKey } from '../../../node/repo/identity.ts'
import { formatSheet } from '../../../node/repo/sheet.ts'
import { seededRandom } from '../../../protocols/coding/random.ts'
import { parseWayIn } from '../../../protocols/format/contact.ts'
import { deriveKey } from '../../../protocols/format/keys.ts'
import { HOLDS_NOTHING, startCast } from '../../support/cast.ts'
import { filesIn, scratch } from '../../support/data.ts'
import { asRead, folderOf, onDisk } from '../../support/vaults.ts'

const listen = ['/ip4/127.0.0.1/tcp/0']
const KEY_NEEDED = { code: 'bad-key', message: expect.stringContaining('--key FILE') }

/** The files of a repo that have the recovery key or the member key, as text or as bytes. */
function tracesIn(repo, text) {
  const key = parseRecoveryKey(text)
  const secrets = [key, deriveKey(key, 'member')].map(each => Buffer.from(each))
  const forms = secrets.flatMap(each => [each, each.toString('hex'), each.toString('base64').slice(0, 40)])
  return filesIn(repo).filter(path => {
    const content = readFileSync(path)
    return hasKey(content) || forms.some(form => content.includes(form))
  })
}

describe('saving the key', () => {
  it('leaves no trace of it, and a machine that goes on working', async () => {
    const cast = await startCast()
    await cast.join('me A B')
    const [repo, folder] = [cast.swarm.repo(0), folderOf({ note: 'one' })]
    const { id } = await cast.peer('me').put(Buffer.from('thesis'), { name: 'thesis' })
    await cast.peer('me').backup(folder.path)
    expect(tracesIn(repo, cast.keyOf('me'))).toEqual([join(repo, 'recovery.key')])
    expect(await cast.peer('me').status()).toMatchObject({ keyOn: ['me'], keyExported: false })

    const sheet = await cast.saveKey('me')
    expect(parseRecoveryKey(sheet)).toEqual(parseRecoveryKey(cast.keyOf('me')))
    await expect(cast.peer('me').invite()).rejects.toMatchObject(KEY_NEEDED)
    await cast.peer('me').invite({ key: sheet })
    await cast.off('me')
    expect(tracesIn(repo, sheet)).toEqual([])
    expect(hasKey(Buffer.from(cast.swarm.logs[0].join('\n')))).toBe(false)

    rmSync(join(repo, 'db'), { recursive: true })
    await cast.on('me')
    folder.change({ note: 'two' })
    await cast.peer('me').backup(folder.path)
    expect(await cast.peer('me').versions('photos')).toHaveLength(2)
    expect(await cast.peer('me').audit(id, { full: true })).toMatchObject({ objects: [{ health: 'healthy' }] })
    expect(await cast.peer('me').status()).toMatchObject({ keyOn: [], keyExported: true })
  })

  it('changes nothing unless the sheet is written, to a new file outside the repo', async () => {
    const cast = await startCast()
    await cast.join('me A')
    const [me, repo, dir] = [cast.peer('me'), cast.swarm.repo(0), scratch()]
    writeFileSync(join(dir, 'will'), 'mine')
    symlinkSync(repo, join(dir, 'link'))
    symlinkSync(join(dir, 'elsewhere'), join(dir, 'dangling'))
    const refused = {
      [join(dir, 'will')]: 'exists',
      [join(dir, 'dangling')]: 'exists',
      [join(dir, 'none', 'sheet')]: 'unwritable',
      [join(repo, 'sheet')]: 'usage',
      [join(dir, 'link', 'shares', 'sheet')]: 'usage'
    }
    for (const [path, code] of Object.entries(refused)) await expect(me.saveKey(path)).rejects.toMatchObject({ code })
    await expect(me.saveKey(join(dir, 'sheet'), { key: cast.keyOf('A') })).rejects.toThrow("another member's")
    expect([readFileSync(join(dir, 'will'), 'utf8'), (await me.status()).keyOn]).toEqual(['mine', ['me']])
    expect(tracesIn(repo, cast.keyOf('me'))).toHaveLength(1)

    expect(await me.saveKey(join(dir, 'sheet'))).toEqual({ path: join(dir, 'sheet'), otherPeers: 1 })
    expect(statSync(join(dir, 'sheet')).mode & 0o077).toBe(0)
    await expect(me.saveKey(join(dir, 'second'))).rejects.toMatchObject(KEY_NEEDED)
    await me.saveKey(join(dir, 'second'), { key: cast.keyOf('me') })

    const { warnings } = await me.backup(folderOf({ note: 'one', sheet: readFileSync(join(dir, 'second')) }).path)
    expect(warnings.join()).toMatch(/recovery (key|sheet)/)
    expect((await me.entries('photos:')).map(({ path }) => path)).not.toContain('sheet')
  })

  it('survives a power cut at any step, with the key in the repo or on a whole sheet', async () => {
    for (let step = 1, isDone = false; !isDone; step++) {
      const cast = await startCast()
      await cast.join('me', { power: true })
      const path = join(scratch(), 'sheet')
      cast.swarm.cutPowerAt(0, step, step)
      await cast
        .peer('me')
        .saveKey(path)
        .catch(() => {})
      isDone = cast.swarm.hasPower(0)
      await cast.swarm.cutPower(0, step)
      await cast.on('me')
      const [{ hasKey: isHere }] = await cast.peer('me').machines()
      if (isDone) expect(isHere).toBe(false)
      await cast.peer('me').invite({ key: isHere ? undefined : readFileSync(path, 'utf8') })
      await cast.off('me')
    }
  })
})

describe('a sheet', () => {
  const random = seededRandom(new Uint8Array(32))
  const key = random(32)
  const peer = '12D3KooWDdnvo4H3zTFZv64biH89NxskotDvmVkBmWv86fT7sGC1'
  const bootstrap = Array.from({ length: 8 }, (_, i) => `/dns4/${'h'.repeat(150)}.example.org/tcp/${i + 1}/p2p/${peer}`)
  const contactOf = name => ({ genesis: { v: 1, name, steward: 'ab'.repeat(32), nonce: random(16) }, bootstrap })

  it.each([
    ['as it is', text => text],
    ['from Windows', text => `\ufeff${text.replaceAll('\n', '\r\n')}`],
    ['in capitals', text => text.toUpperCase()],
    ['quoted in a letter', text => `Dear me,\n${text.replace(/^/gm, '> ')}\nLove`],
    ['on one line', text => text.replaceAll('\n', ' ')]
  ])('gives its key and its contact %s', (_, changed) => {
    for (const name of ['allotments', 'weft invite 1', 'weftkey1', '\x1b[2J']) {
      const sheet = formatSheet(key, contactOf(name), 0)
      expect(sheet).toMatch(/^([ -~]{0,72}\n)+$/)
      expect(Buffer.from(parseRecoveryKey(changed(sheet)))).toEqual(Buffer.from(key))
      expect(parseWayIn(changed(sheet))).toMatchObject({ genesis: { name }, bootstrap })
    }
  })

  it('alone brings back what was stored in every era, and its key is not kept', async () => {
    const cast = await startCast({ libp2p: true })
    await cast.join('hub')
    await cast.join('desk', HOLDS_NOTHING)
    await cast.join('laptop', { as: 'desk', ...HOLDS_NOTHING })
    const sheet = await cast.saveKey('desk')
    const before = await cast.peer('desk').put(Buffer.from('before'), { name: 'before' })
    await cast.off('laptop')
    await cast.retire('desk', 'laptop')
    const after = await cast.peer('desk').put(Buffer.from('after'), { name: 'after' })
    const folder = folderOf({ note: 'one' })
    await cast.peer('desk').backup(folder.path)
    await cast.off('desk')

    const repo = join(scratch(), 'repo')
    const joined = await joinSwarm(sheet, { repo, listen, recoveryKey: sheet, machine: 'Desk', replace: 'desk' })
    expect(joined.replaced).toMatchObject({ peer: cast.id('desk'), hadKey: false })
    expect(tracesIn(repo, sheet)).toEqual([])

    // Nothing but the sheet mends the loss of both copies of a machine's secrets.
    rmSync(join(repo, 'machine-state', 'secrets'), { recursive: true })
    mkdirSync(join(repo, 'machine-state', 'secrets'))
    await expect(LocalPeer.start({ repo })).rejects.toThrow('weft join --recover SHEET')
    expect(await joinSwarm(sheet, { repo, recoveryKey: sheet })).toMatchObject({ mended: true, peer: joined.peer })

    const recovered = await LocalPeer.start({ repo })
    try {
      expect((await recovered.list()).map(({ id }) => id).sort()).toEqual([before.id, after.id].sort())
      expect(await asRead(recovered, 'photos:')).toEqual(onDisk(folder.path))
      await recovered.put(Buffer.from('more'), { name: 'more' })
      expect(existsSync(join(repo, 'recovery.key'))).toBe(false)
    } finally {
      await recovered.stop()
    }
  })
})

it('an address is announced, and its port listened on', () => {
  const of = (address, more = {}) => parseConfig(givenSettings({ address, ...more }))
  expect(of('weft.example.org:4747')).toMatchObject({
    announce: ['/dns/weft.example.org/tcp/4747'],
    listen: ['/ip4/0.0.0.0/tcp/4747', '/ip6/::/tcp/0']
  })
  expect(of('[2001:db8::7]:80', { listen })).toMatchObject({ announce: ['/ip6/2001:db8::7/tcp/80'], listen })
  expect(of('127.0.0.1:4747').listen).toEqual(['/ip4/127.0.0.1/tcp/4747'])
  for (const bad of ['host', 'host:0', 'host:65536', 'http://host:80', '::1:80', '[1.2]:80', 'a/b:80', ''])
    expect(() => of(bad)).toThrow('is not HOST:PORT')
})
