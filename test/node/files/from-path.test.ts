import { execFileSync } from 'node:child_process'
import { once } from 'node:events'
import { appendFileSync, renameSync, rmSync, truncateSync, utimesSync, writeFileSync } from 'node:fs'
import { createServer } from 'node:net'
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest'
import { fromPath } from '../../../node/files/from-path.ts'
import { saveTo } from '../../../node/files/save.ts'
import { refusal } from '../../protocols/format/samples.ts'
import { MiB, sampleBytes, scratch, shareFiles } from '../../support/data.ts'
import { LINUX, needs, succeeds } from '../../support/needs.ts'
import { startSharedSwarm } from '../../support/swarm.ts'
import { contentOf, create, folderWith } from './trees.ts'

let swarm
beforeAll(async () => { swarm = await startSharedSwarm({ peers: 4 }) })
afterAll(() => swarm.close())

const stored = async source => contentOf(await saveTo(await swarm.peer(3).get((await swarm.peer(0).put(source)).id), `${scratch()}/out`))
const makePipe = path => execFileSync('mkfifo', [path])

async function makeSocket (path) {
  const server = createServer().listen(path)
  onTestFinished(() => { server.close() })
  await once(server, 'listening')
}

async function expectNothingStored (source, options, error) {
  const state = async () => [await swarm.peer(0).list(), swarm.ids.flatMap(peer => shareFiles(swarm.repo(peer)))]
  const before = await state()
  await expect(swarm.peer(0).put(source, options)).rejects.toEqual(error)
  await expect.poll(state).toEqual(before)
}

const makeDevice = path => execFileSync('mknod', [path, 'c', '1', '3'])

// In a container, even root may be refused.
const MKNOD = succeeds('the right to make devices', ['sh', '-c', 'd=$(mktemp -d); mknod "$d/x" c 1 3; s=$?; rm -r "$d"; exit $s'])

describe.each([
  ['socket', makeSocket, needs()],
  ['pipe', makePipe, needs('mkfifo')],
  ['device', makeDevice, needs(MKNOD)]
])('a %s in a tree', (kind, make, options) => {
  it('is named before anything is stored', options, async () => {
    const top = folderWith({ file: 'text', deep: {} })
    await make(`${top}/deep/odd\n`)
    await expect(fromPath(top)).rejects.toEqual(refusal('unreadable', `Cannot store "${top}/deep/odd\\x0a": it is a ${kind}.\nNothing was stored.`))
  })

  it('is left out on request, and still named', options, async () => {
    const top = folderWith({ file: 'text', deep: {} })
    await make(`${top}/deep/odd`)
    const skipped = []
    expect(await stored(await fromPath(top, { onSkip: (...what) => skipped.push(what) }))).toEqual({ file: 'text', deep: {} })
    expect(skipped).toEqual([[`${top}/deep/odd`, `it is a ${kind}`]])
  })
})

it('refuses a path that is a device, missing or a loop, even when asked to leave such things out', async () => {
  const top = folderWith({ loop: ['loop'] })
  for (const [path, reason] of [['/dev/null', 'it is a device; use `weft put -`'], [`${top}/missing`, 'there is no such file'], [`${top}/loop`, 'its links form a loop']]) {
    await expect(fromPath(path, { onSkip: () => {} })).rejects.toEqual(refusal('unreadable', `"${path}": ${reason}`))
  }
})

describe('a file that changes while it is being read', () => {
  it.each(Object.entries({
    'grows': path => appendFileSync(path, 'more'),
    'shrinks': path => truncateSync(path, MiB),
    'is overwritten in place': path => writeFileSync(path, 'new', { flag: 'r+' }),
    'is overwritten, with its time put back': path => {
      writeFileSync(path, 'new', { flag: 'r+' })
      utimesSync(path, 1000, 1000)
    }
  }))('is named, and nothing is stored, if it %s', async (_, change) => {
    const top = folderWith({ a: 'steady', log: sampleBytes(4 * MiB) })
    utimesSync(`${top}/log`, 1000, 1000)
    let changes = 0
    const onProgress = ({ bytes }) => { if (bytes > 2 * MiB && changes++ === 0) change(`${top}/log`) }
    await expectNothingStored(await fromPath(top), { onProgress }, refusal('file-changed', `"${top}/log" changed while it was being read`))
  })

  it('is named if it claims to be empty and is not', needs(LINUX), async () => {
    await expectNothingStored(await fromPath('/proc/version'), {}, refusal('file-changed', '/proc/version'))
  })
})

describe('a tree that changes after it was listed', () => {
  it.each([
    ['vanishes', 'unreadable', () => {}],
    ['becomes a link', 'unreadable', path => create(path, [`${folderWith({ secret: 'secret' })}/secret`])],
    ['becomes a pipe', 'file-changed', makePipe],
    ['becomes a folder', 'file-changed', path => create(path, {})]
  ])('is not stored if a file %s', async (_, code, replace) => {
    const top = folderWith({ a: 'steady', b: 'text' })
    const source = await fromPath(top)
    rmSync(`${top}/b`)
    replace(`${top}/b`)
    await expectNothingStored(source, {}, refusal(code, `"${top}/b"`))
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
