import { execFile, execFileSync } from 'node:child_process'
import { once } from 'node:events'
import { appendFileSync, chmodSync, readdirSync } from 'node:fs'
import { afterAll, beforeAll, describe, expect, it, onTestFinished, vi } from 'vitest'
import { fromPath } from '../../node/files/from-path.ts'
import { storeCrafted, storeWithDamagedEnd } from '../node/files/crafted.ts'
import { contentOf, folderWith, ODD_NAMES, oddTree } from '../node/files/trees.ts'
import { launch, MAIN, weft, weftJson } from '../support/cli.ts'
import { digest, MiB, sampleBytes, scratch } from '../support/data.ts'
import { LINUX, needs, ROOT } from '../support/needs.ts'
import { startSharedSwarm, until } from '../support/swarm.ts'

const large = sampleBytes(4 * MiB)
const album = { notes: 'abcdefghij', 2026: { 'june.jpg': 'june', latest: ['june.jpg'] } }
let swarm, owner, reader, largeId, albumId

const put = async path => (await swarm.peer(0).put(await fromPath(path))).id

beforeAll(async () => {
  swarm = await startSharedSwarm({ peers: 4, api: true })
  owner = swarm.repo(0)
  reader = swarm.repo(3)
  largeId = (await swarm.peer(0).put(large, { name: 'large' })).id
})
afterAll(() => swarm.close())

const storeAlbum = async () => (albumId ??= await put(`${folderWith({ album })}/album`))

/** Runs a shell script in which `weft` is the command on `repo`. Only a shell can pass arguments that are not UTF-8. */
function shell(repo, script, cwd, wrapper = '') {
  const env = { ...process.env, WEFT_REPO: repo, NODE: process.execPath, MAIN }
  const args = ['-c', `weft () { ${wrapper} "$NODE" "$MAIN" "$@"; }; ${script}`]
  return new Promise(resolve =>
    execFile('sh', args, { cwd, env }, (error, stdout, stderr) => resolve({ code: error?.code ?? 0, stdout, stderr }))
  )
}

function expectFailure(result, message, code = 1) {
  expect(result).toMatchObject({ code, stdout: '', stderr: expect.stringContaining(message) })
  expect(result.stderr.trimEnd().split('\n').length).toBeLessThanOrEqual(2)
}

it('stores a tree, prints only its ID, and reads it into the stored name on another peer', async () => {
  const tree = { ...album, empty: {}, nothing: '' }
  const stored = await weft(owner, ['put', 'album/'], { cwd: folderWith({ album: tree }) })
  expect(stored).toMatchObject({ code: 0, stdout: expect.stringMatching(/^weft1[a-z0-9]+\n$/) })

  const cwd = scratch()
  expect(await weft(reader, ['get', stored.stdout], { cwd })).toMatchObject({ code: 0, stdout: '' })
  expect(contentOf(cwd)).toEqual({ album: tree })
})

it.each([0, 2 * MiB + 1])('stores %i bytes from stdin and writes them to stdout', async size => {
  const input = sampleBytes(size, 'stdin')
  const { stdout: id } = await weft(owner, ['put', '-'], { input })
  const read = await weft(reader, ['get', id, '-o', '-'])
  expect([read.code, read.stderr, digest(read.bytes)]).toEqual([0, '', digest(input)])
})

describe('part of an object', () => {
  it('is read and listed by its path', async () => {
    const [id, cwd] = [await storeAlbum(), scratch()]
    const [, , { entries }] = await Promise.all([
      weft(reader, ['get', `${id}/2026/june.jpg`], { cwd }),
      weft(reader, ['get', `${id}/2026/`, '-o', 'year'], { cwd }),
      weftJson(reader, ['ls', `${id}/2026`])
    ])
    expect(contentOf(cwd)).toEqual({ 'june.jpg': 'june', year: album[2026] })
    expect(entries).toMatchObject([
      { path: 'june.jpg', type: 'file', size: 4 },
      { path: 'latest', type: 'symlink', target: 'june.jpg' }
    ])
  })

  it.each([
    ['2-4', 'cde'],
    ['7-', 'hij'],
    ['-2', 'ij']
  ])('is read with --range %s', async (range, stdout) => {
    expect(await weft(reader, ['get', `${await storeAlbum()}/notes`, '--range', range, '-o', '-'])).toMatchObject({
      code: 0,
      stdout
    })
  })

  it('costs only the segments that its range touches', async () => {
    const cwd = scratch()
    const { size, fetchedBytes } = await weftJson(reader, [
      'get',
      largeId,
      '--range',
      `${2 * MiB}-${2 * MiB + 1999}`,
      '-o',
      `${cwd}/part`
    ])
    expect([size, contentOf(cwd)]).toEqual([2000, { part: digest(large.subarray(2 * MiB, 2 * MiB + 2000)) }])
    expect(fetchedBytes).toBeLessThan(large.length / 2)
  })

  it.each([
    ['/absent', [], 1, 'This object has no "absent"'],
    ['/notes', ['--range', '10-'], 1, 'outside the file, which has 10 bytes'],
    ['/notes', ['--range', '5-2'], 2, 'It must be FIRST-LAST'],
    ['/2026', ['--range', '0-1'], 1, 'A range applies to a file'],
    ['/2026', ['-o', '-'], 1, '"2026" is a folder, not a file']
  ])('is refused as ID%s %j, with exit code %i', async (path, flags, code, message) => {
    const cwd = scratch()
    expectFailure(await weft(reader, ['get', (await storeAlbum()) + path, ...flags], { cwd }), message, code)
    expect(contentOf(cwd)).toEqual({})
  })
})

describe('odd names', () => {
  const ACTS_ON_A_TERMINAL = /[^\P{Cc}\n]|\p{Bidi_Control}/u

  it('pass through put and get byte for byte, and are listed escaped, or exactly in JSON', async () => {
    const { id } = await weftJson(owner, ['put', folderWith(oddTree())])
    const out = scratch()
    const [, listing, json] = await Promise.all([
      weftJson(reader, ['get', id, '-o', out]),
      weft(reader, ['ls', id]),
      weft(reader, ['ls', id, '--json'])
    ])

    expect(contentOf(out)).toEqual(oddTree())
    expect(listing.stdout.trimEnd().split('\n')).toHaveLength(1 + ODD_NAMES.length)
    expect(listing.stdout).not.toMatch(ACTS_ON_A_TERMINAL)
    for (const shown of ['日本語', 'caf\\xe9', 'line\\x0abreak', '\\x1b[2Jescape', 'gpj.\\xe2\\x80\\xaeexe'])
      expect(listing.stdout).toContain(shown)
    expect(
      JSON.parse(json.stdout)
        .entries.map(entry => entry.path)
        .sort()
    ).toEqual(ODD_NAMES.toSorted())
    expect(json.stdout).not.toMatch(/[^\P{Cc}\n]/u)
  })

  it('can be given as arguments even if they are not UTF-8', needs(LINUX, 'sh'), async () => {
    const cwd = folderWith({ 'd\udcff': { 'caf\udce9': 'latin' } })
    const result = await shell(
      owner,
      String.raw`id=$(weft put "$(printf 'd\377')") && weft get "$id/$(printf 'caf\351')" -o "$(printf 'out\376')"`,
      cwd
    )
    expect(result).toMatchObject({ code: 0, stderr: expect.stringContaining('into "out\\xfe"') })
    expect(contentOf(cwd)).toEqual({ 'd\udcff': { 'caf\udce9': 'latin' }, 'out\udcfe': 'latin' })
  })

  it('are escaped in notes, errors and the list of my objects', async () => {
    const name = '\x1b]0;title\x07\n'
    const { id } = await swarm.peer(0).put(Buffer.from('text'), { name })
    const cwd = scratch()
    const outputs = [
      (await weft(reader, ['get', id], { cwd })).stderr,
      (await weft(reader, ['get', id], { cwd })).stderr,
      (await weft(owner, ['ls'])).stdout
    ]

    expect(contentOf(cwd)).toEqual({ [name]: 'text' })
    for (const output of outputs) {
      expect(output).toContain('\\x1b]0;title\\x07\\x0a')
      expect(output).not.toMatch(ACTS_ON_A_TERMINAL)
    }
  })
})

it('names an entry that leads out of the tree, and writes nothing', async () => {
  const top = folderWith({ cwd: {} })
  const id = await storeCrafted(swarm.peer(0), [
    { path: '', type: 'folder' },
    { path: '../../planted', type: 'file', size: 7 }
  ])
  expectFailure(await weft(reader, ['get', id, '--force'], { cwd: `${top}/cwd` }), '"../../planted" is refused')
  expect(contentOf(top)).toEqual({ cwd: {} })
})

describe('what cannot be stored', () => {
  // Root reads any file. Without these capabilities it is bound by modes, and can still reach the checkout and the repo.
  const unprivileged = ROOT.met ? 'setpriv --inh-caps=-all --bounding-set=-dac_override,-dac_read_search' : ''
  const PROGRAMS = ['sh', ...(ROOT.met ? ['setpriv'] : [])]

  it('is named, and no ID is printed', needs(...PROGRAMS), async () => {
    const cwd = folderWith({ tree: { fine: 'text', locked: 'secret' } })
    chmodSync(`${cwd}/tree/locked`, 0)
    expectFailure(
      await shell(owner, 'weft put tree', cwd, unprivileged),
      'Cannot store "tree/locked": permission denied.'
    )
  })

  it('is left out with --skip-unreadable, with a warning for each entry', needs(...PROGRAMS, 'mkfifo'), async () => {
    const cwd = folderWith({ tree: { fine: 'text', locked: 'secret', closed: {} } })
    for (const name of ['locked', 'closed']) chmodSync(`${cwd}/tree/${name}`, 0)
    execFileSync('mkfifo', [`${cwd}/tree/pipe`])

    const { code, stdout, stderr } = await shell(owner, 'weft put tree --skip-unreadable --json', cwd, unprivileged)
    chmodSync(`${cwd}/tree/closed`, 0o700)

    expect(code, stdout + stderr).toBe(0)
    for (const warning of [
      '"tree/locked": permission denied',
      '"tree/closed": permission denied',
      '"tree/pipe": it is a pipe'
    ])
      expect(stderr).toContain(`Left out ${warning}`)
    expect(await swarm.peer(3).entries(JSON.parse(stdout).id)).toMatchObject([{ path: 'fine' }])
  })

  it('includes a file that is being written to', async () => {
    const cwd = folderWith({ log: sampleBytes(32 * MiB) })
    const before = await swarm.peer(0).list()
    // The peer takes the first bytes while the rest of the file is still too much for the socket's buffers.
    const { put: realPut } = Object.getPrototypeOf(swarm.peer(0))
    const spy = vi.spyOn(swarm.peer(0), 'put').mockImplementation(function (source, options) {
      return realPut.call(this, source, { ...options, onProgress: () => appendFileSync(`${cwd}/log`, 'more') })
    })
    onTestFinished(() => spy.mockRestore())

    expectFailure(await weft(owner, ['put', 'log'], { cwd }), '"log" changed while it was being read')
    expect(await swarm.peer(0).list()).toEqual(before)
  })
})

describe('the output', () => {
  it('is overwritten only with --force', async () => {
    const cwd = folderWith({ large: 'old' })
    expectFailure(
      await weft(reader, ['get', largeId], { cwd }),
      '"large" exists already.\nChoose another place with -o, or overwrite it with --force.'
    )
    expect(await weftJson(reader, ['get', largeId, '-o', `${cwd}/large`], 1)).toMatchObject({
      error: { code: 'exists' }
    })
    expect(contentOf(cwd)).toEqual({ large: 'old' })

    expect(await weft(reader, ['get', largeId, '--force'], { cwd })).toMatchObject({ code: 0 })
    expect(contentOf(cwd)).toEqual({ large: digest(large) })
  })

  it('may be /dev/stdout, also when that is a file', needs('sh'), async () => {
    const cwd = folderWith({ log: 'old ' })
    expect(await shell(reader, `weft get ${await storeAlbum()}/notes -o /dev/stdout >> log`, cwd)).toMatchObject({
      code: 0
    })
    expect(contentOf(cwd)).toEqual({ log: 'old abcdefghij' })
  })

  it('does not appear if the read fails midway', async () => {
    const cwd = scratch()
    expectFailure(await weft(reader, ['get', (await storeWithDamagedEnd(swarm)).id], { cwd }), 'shares needed')
    expect(contentOf(cwd)).toEqual({})
  })

  it('on stdout has only right bytes, and the exit code tells, if the read fails midway', async () => {
    const { id, bytes } = await storeWithDamagedEnd(swarm)
    const read = await weft(reader, ['get', id, '-o', '-'])
    expect([read.code, read.bytes.length > 0, digest(read.bytes)]).toEqual([
      1,
      true,
      digest(bytes.subarray(0, read.bytes.length))
    ])
  })

  it.each([
    ['SIGINT', []],
    ['SIGKILL', [expect.stringMatching(/^\.weft-.*\.partial$/)]]
  ])('does not appear if %s arrives midway, and the next get leaves nothing over', async (signal, left) => {
    const download = await swarm.peer(3).get(largeId)
    const resume = Promise.withResolvers()
    async function* stalling(content) {
      for await (const chunk of content) {
        yield chunk
        await resume.promise
      }
    }
    async function* entries() {
      for await (const entry of download.entries()) yield { ...entry, content: stalling(entry.content) }
    }
    const spy = vi.spyOn(swarm.peer(3), 'get').mockResolvedValue({ ...download, entries })
    const cwd = scratch()
    const command = launch(['--repo', reader, 'get', largeId], { cwd })
    onTestFinished(async () => {
      spy.mockRestore()
      resume.resolve()
      await command.stop('SIGKILL')
    })
    await until(() => Object.values(contentOf(cwd)).some(staging => staging.content))

    expect((await command.stop(signal)).code).not.toBe(0)
    expect(readdirSync(cwd)).toEqual(left)

    spy.mockRestore()
    expect(await weft(reader, ['get', await storeAlbum(), '-o', cwd])).toMatchObject({ code: 0 })
    expect(contentOf(cwd)).toEqual(album)
  })
})

describe('a stdout that is closed early', () => {
  it('ends get quietly', async () => {
    const command = launch(['--repo', reader, 'get', largeId, '-o', '-'])
    await once(command.child.stdout, 'data')
    command.child.stdout.destroy()
    const { code, stderr, bytes } = await command.done
    expect([code, stderr, bytes.length < large.length]).toEqual([0, '', true])
  })

  it('ends get quietly when it is named as /dev/stdout', needs('sh', 'head'), async () => {
    expect(
      await shell(
        reader,
        `{ weft get ${largeId} -o /dev/stdout; echo "exit $?" >&2; } | head -c 1 > /dev/null`,
        scratch()
      )
    ).toMatchObject({ stderr: 'exit 0\n' })
  })

  it('ends ls quietly', async () => {
    const command = launch(['--repo', reader, 'ls', await storeAlbum()])
    command.child.stdout.destroy()
    expect(await command.done).toMatchObject({ code: 0, stderr: '1 file of 10 B, and 1 folder.\n' })
  })
})
