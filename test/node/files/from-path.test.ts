import { execFileSync } from 'node:child_process'
import { once } from 'node:events'
import { appendFileSync, readFileSync, renameSync, rmSync, truncateSync, utimesSync, writeFileSync } from 'node:fs'
import { createServer } from 'node:net'
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest'
import { fromPath } from '../../../node/files/from-path.ts'
import { saveTo } from '../../../node/files/save.ts'
import { modeAndTimeOf } from '../../../node/files/walk.ts'
import { connectPeer } from '../../../node/index.ts'
import { refusal } from '../../protocols/format/samples.ts'
import { digest, makeFolder, MiB, removeFolder, sampleBytes, scratch, shareFiles } from '../../support/data.ts'
import { LINUX, needs, succeeds } from '../../support/needs.ts'
import { startSharedSwarm } from '../../support/swarm.ts'
import { contentOf, create, folderWith } from './trees.ts'

let swarm
beforeAll(async () => {
  swarm = await startSharedSwarm({ peers: 4, api: true })
})
afterAll(() => swarm.close())

async function stored(source, options?, peer = swarm.peer(0)) {
  const { id } = await peer.put(source, options)
  return contentOf(await saveTo(await swarm.peer(3).get(id), `${scratch()}/out`))
}

/** Options for `put` that make a change once, after 2 MiB have been read. */
function midway(change) {
  let changes = 0
  return {
    onProgress: ({ bytes }) => {
      if (bytes > 2 * MiB && changes++ === 0) change()
    }
  }
}

const makePipe = path => execFileSync('mkfifo', [path])
const makeDevice = path => execFileSync('mknod', [path, 'c', '1', '3'])

/** It takes root, and in a container even root may be refused. */
function mayMakeDevices() {
  const folder = makeFolder()
  const need = succeeds('permission to run mknod', ['mknod', `${folder}/null`, 'c', '1', '3'])
  removeFolder(folder)
  return need
}

async function makeSocket(path) {
  const server = createServer().listen(path)
  onTestFinished(() => {
    server.close()
  })
  await once(server, 'listening')
}

async function expectNothingStored(source, options, error) {
  const state = async () => [await swarm.peer(0).list(), swarm.ids.flatMap(peer => shareFiles(swarm.repo(peer)))]
  const before = await state()
  await expect(swarm.peer(0).put(source, options)).rejects.toEqual(error)
  await expect.poll(state).toEqual(before)
}

describe.each([
  ['socket', makeSocket, {}],
  ['pipe', makePipe, needs('mkfifo')],
  ['device', makeDevice, needs(mayMakeDevices())]
])('a %s in a tree', (kind, make, options) => {
  it('is named before anything is stored', options, async () => {
    const top = folderWith({ file: 'text', deep: {} })
    await make(`${top}/deep/odd\n`)
    await expect(fromPath(top)).rejects.toEqual(
      refusal('unreadable', `Cannot store "${top}/deep/odd\\x0a": it is a ${kind}.\nNothing was stored.`)
    )
  })

  it('is left out on request, and still named', options, async () => {
    const top = folderWith({ file: 'text', deep: {} })
    await make(`${top}/deep/odd`)
    const skipped = []
    expect(await stored(await fromPath(top, { onSkip: (...what) => skipped.push(what) }))).toEqual({
      file: 'text',
      deep: {}
    })
    expect(skipped).toEqual([[`${top}/deep/odd`, `it is a ${kind}`]])
  })
})

it('refuses a path that is a device, missing or a loop, even when asked to leave such things out', async () => {
  const top = folderWith({ loop: ['loop'] })
  for (const [path, reason] of [
    ['/dev/null', 'it is a device; use `weft put -`'],
    [`${top}/missing`, 'there is no such file'],
    [`${top}/loop`, 'its links form a loop']
  ]) {
    await expect(fromPath(path, { onSkip: () => {} })).rejects.toEqual(refusal('unreadable', `"${path}": ${reason}`))
  }
})

describe('a file that changes while it is being read', () => {
  it.each(
    Object.entries({
      grows: path => appendFileSync(path, 'more'),
      shrinks: path => truncateSync(path, MiB),
      'is overwritten in place': path => writeFileSync(path, 'new', { flag: 'r+' }),
      'is overwritten, with its time put back': path => {
        writeFileSync(path, 'new', { flag: 'r+' })
        utimesSync(path, 1000, 1000)
      }
    })
  )('is named, and nothing is stored, if it %s', async (_, change) => {
    const top = folderWith({ a: 'steady', log: sampleBytes(4 * MiB) })
    utimesSync(`${top}/log`, 1000, 1000)
    await expectNothingStored(
      await fromPath(top),
      midway(() => change(`${top}/log`)),
      refusal('file-changed', `"${top}/log" changed while it was being read`)
    )
  })

  it('is stored whole if it was only renamed, as a log is when it is rotated', async () => {
    const log = sampleBytes(4 * MiB)
    const top = folderWith({ log })
    expect(
      await stored(
        await fromPath(top),
        midway(() => renameSync(`${top}/log`, `${top}/log.1`))
      )
    ).toEqual({ log: digest(log) })
  })
})

describe.each([
  ['in this process', () => swarm.peer(0)],
  ['through the control API', () => connectPeer({ repo: swarm.repo(0) })]
])('skipping, %s', (_, peer) => {
  const log = sampleBytes(4 * MiB)
  const changed = 'it changed while it was being read'

  it.each([
    ['grows', path => appendFileSync(path, 'more'), { log: digest(log) }, []],
    ['shrinks', path => truncateSync(path, MiB), {}, [changed]],
    ['is overwritten', path => writeFileSync(path, 'new', { flag: 'r+' }), {}, [changed]]
  ])('gets past a file that %s, and one that vanishes', async (_, change, kept, reasons) => {
    const top = folderWith({ a: 'before', log, m: 'soon gone', z: 'after' })
    const skipped = []
    const source = await fromPath(top, { onSkip: (...what) => skipped.push(what) })
    const options = midway(() => {
      change(`${top}/log`)
      rmSync(`${top}/m`)
    })

    expect(await stored(source, options, await peer())).toEqual({ a: 'before', ...kept, z: 'after' })
    expect(skipped).toEqual([
      ...reasons.map(reason => [`${top}/log`, reason]),
      [`${top}/m`, 'it vanished before it was read']
    ])
    expect(source.warnings()).toEqual('log' in kept ? [expect.stringContaining(`"${top}/log" was written to`)] : [])
  })
})

describe('an odd entry', () => {
  it('is stored as it reads, if it claims a wrong size', needs(LINUX), async () => {
    expect(await stored(await fromPath('/proc/version'))).toBe(readFileSync('/proc/version', 'utf8'))
  })

  it('is named and can be skipped, if its path is too long', needs(LINUX), async () => {
    const name = 'x'.repeat(250)
    const half = new Array(9).fill(name).join('/')
    const top = folderWith({ fine: 'text', [half]: {}, lower: { [half]: {} } })
    renameSync(`${top}/lower`, `${top}/${half}/lower`)
    onTestFinished(() => renameSync(`${top}/${half}/lower`, `${top}/lower`))

    await expect(fromPath(top)).rejects.toEqual(refusal('unreadable', /xxx": its path is (too )?long/))
    const skipped = []
    const { id } = await swarm.peer(0).put(await fromPath(top, { onSkip: path => skipped.push(path) }))
    expect([skipped.length, await swarm.peer(3).entries(id)]).toMatchObject([1, [{ path: 'fine' }, { path: name }]])
  })

  it('loses a time that no date can express, and a source that gives one is told which entry has it', async () => {
    expect(modeAndTimeOf({ mode: 0o100644n, mtimeNs: 2n ** 62n * 10n ** 9n })).toEqual({ mode: 0o644, mtimeMs: null })
    async function* entries() {
      yield { path: '', type: 'folder', mode: 0o755, mtimeMs: null }
      yield { path: 'late', type: 'folder', mode: 0o755, mtimeMs: 1e19 }
    }
    await expectNothingStored({ name: 'times', entries }, {}, refusal('usage', '"late" is refused: its time'))
  })
})

describe('a tree that changes after it was listed', () => {
  describe.each([
    ['vanishes', 'unreadable', () => {}, {}],
    ['becomes a link', 'unreadable', path => create(path, [`${folderWith({ secret: 'secret' })}/secret`]), {}],
    ['becomes a pipe', 'file-changed', makePipe, needs('mkfifo')],
    ['becomes a folder', 'file-changed', path => create(path, {}), {}]
  ])('so that a file %s', (_, code, replace, options) => {
    it('is not stored', options, async () => {
      const top = folderWith({ a: 'steady', b: 'text' })
      const source = await fromPath(top)
      rmSync(`${top}/b`)
      replace(`${top}/b`)
      await expectNothingStored(source, {}, refusal(code, `"${top}/b"`))
    })
  })

  it('is not stored if a folder becomes a link out of the tree', async () => {
    const top = folderWith({ folder: { file: 'text' } })
    const source = await fromPath(top)
    renameSync(`${top}/folder`, `${top}/moved`)
    create(`${top}/folder`, [folderWith({ file: 'secret' })])
    await expectNothingStored(source, {}, refusal('file-changed', `"${top}/folder/file"`))
  })

  it('has the whole new content of a file that an editor replaced', async () => {
    const top = folderWith({ real: { file: 'old' }, link: ['real'] })
    const source = await fromPath(`${top}/link/`)
    renameSync(create(`${top}/draft`, 'new and longer'), `${top}/real/file`)
    expect(await stored(source)).toEqual({ file: 'new and longer' })
  })
})
