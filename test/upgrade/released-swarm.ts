import { readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, onTestFinished } from 'vitest'
import { launch, MAIN } from '../support/cli.ts'
import { digest, makeFolder, removeFolder, sampleBytes } from '../support/data.ts'
import { onDisk } from '../support/vaults.ts'
import { commandOf } from './released.js'

export const LISTEN = ['--listen', '/ip4/127.0.0.1/tcp/0']
const POLL = { timeout: 60_000, interval: 300 }

const each = (names, work) => Promise.all(names.split(' ').map(work))

/** Real processes, which run a release until they are upgraded. It uses only documented commands. */
export class ReleasedSwarm {
  dir = makeFolder()
  #released
  #peers = new Map<string, { main: string; id?: string; process?: ReturnType<typeof launch> }>()
  #objects: Array<{ id: string; owner: string; digest: string }> = []
  #reads = 0

  constructor(format) {
    this.#released = commandOf(format)
    onTestFinished(async () => {
      await Promise.all([...this.#peers.values()].map(({ process }) => process?.stop()))
      removeFolder(this.dir)
    })
  }

  id(name) {
    return this.#peers.get(name)!.id
  }

  /** A name that has not joined runs today's command, unless `isReleased`. */
  async command(name, args, isReleased?) {
    const own = this.#peers.get(name)?.main ?? MAIN
    const chosen = isReleased ? this.#released : MAIN
    const main = isReleased === undefined ? own : chosen
    return await launch(['--repo', join(this.dir, name), ...args], { main }).done
  }

  /** Exit code 3 only says that something needs attention. */
  async json(name, args, codes = [0, 3]) {
    const { code, stdout, stderr } = await this.command(name, [...args, '--json'])
    expect(codes, `${name} ${args.join(' ')}: ${stdout}${stderr}`).toContain(code)
    return JSON.parse(stdout)
  }

  async failure(name, args, isReleased?) {
    const { code, stdout } = await this.command(name, [...args, '--json'], isReleased)
    expect(code, stdout).toBe(1)
    return JSON.parse(stdout).error
  }

  /** Makes a repo with the release's own command, and leaves its peer off. */
  async enter(name, words) {
    const peer = { main: this.#released, id: undefined }
    this.#peers.set(name, peer)
    peer.id = (await this.json(name, [...words, ...LISTEN])).peer
  }

  /** The first name founds the swarm. */
  async found(names) {
    const [founder, ...others] = names.split(' ')
    const enter = async (name, words) => {
      await this.enter(name, words)
      await this.#run(name)
    }
    await enter(founder, ['swarm', 'create', 'street'])
    await each(others.join(' '), async name =>
      enter(name, ['join', (await this.json(founder, ['swarm', 'invite'])).invite])
    )
    await this.meet(names)
  }

  /** Stops them together, and starts today's release on their repos. */
  async upgrade(names) {
    await each(names, name => this.#peers.get(name)!.process?.stop())
    await each(names, name => this.#run(name, MAIN))
  }

  /** Resolves when each of these is connected to all the others. */
  async meet(names) {
    for (const name of names.split(' ')) {
      const others = names.split(' ').filter(other => other !== name)
      const online = async () =>
        (await this.json(name, ['peers'])).peers.filter(peer => peer.online).map(({ peer }) => peer)
      await expect.poll(online, POLL).toEqual(expect.arrayContaining(others.map(other => this.id(other))))
    }
  }

  /** Each stores a file that it has not stored before. */
  async put(names) {
    await each(names, async (owner, i) => {
      const path = join(this.dir, `file-${this.#objects.length + i}`)
      writeFileSync(path, sampleBytes(200_000, path))
      const { id } = await this.json(owner, ['put', path])
      this.#objects.push({ id, owner, digest: digest(readFileSync(path)) })
    })
  }

  objectsOf(name) {
    return this.#objects.filter(({ owner }) => owner === name).map(({ id }) => id)
  }

  async expectToReadObjects(name) {
    for (const object of this.#objects) {
      const { code, bytes, stderr } = await this.command(name, ['get', object.id, '-o', '-'])
      expect([code, digest(bytes)], `${object.owner}'s ${object.id}: ${stderr}`).toEqual([0, object.digest])
    }
  }

  /** What a reference to a folder restores. */
  async read(name, reference) {
    const path = join(this.dir, `read-${this.#reads++}`)
    await this.json(name, ['get', reference, '-o', path])
    return onDisk(path)
  }

  /** The sizes of the shares on all its peers, by path. */
  shareFiles() {
    const folders = [...this.#peers.keys()].map(name => join(this.dir, name, 'shares'))
    const paths = folders.flatMap(folder => readdirSync(folder, { recursive: true }).map(name => join(folder, name)))
    const sizeOf = path => statSync(path, { throwIfNoEntry: false })?.size ?? 0
    return new Map(paths.filter(path => path.endsWith('.share')).map(path => [path, sizeOf(path)]))
  }

  async saveKey(name) {
    const path = join(this.dir, `${name}.key`)
    writeFileSync(path, (await this.command(name, ['key', 'export'])).stdout)
    return path
  }

  /** What `name` says of the others, once it has upgraded: `stragglers` are named, and nobody else. */
  async expectStragglers(name, stragglers) {
    const ids = stragglers.map(straggler => this.id(straggler)).sort()
    const { peers } = await this.json(name, ['peers'])
    const older = peers.filter(({ release }) => release === 'older')
    expect(older.map(({ peer }) => peer).sort()).toEqual(ids)
    expect(older.filter(({ online }) => online)).toEqual([])
    expect(peers.filter(({ standing }) => standing !== 'good')).toEqual([])
    const problems = (await this.json(name, ['status'])).problems.filter(line => line.includes('older release'))
    expect(problems).toHaveLength(Math.min(1, ids.length))
    for (const id of ids) expect(problems[0]).toContain(id)
  }

  async #run(name, main = this.#released) {
    const process = launch(['--repo', join(this.dir, name), 'run'], { main })
    Object.assign(this.#peers.get(name)!, { main, process })
    await expect.poll(() => process.output().stdout || process.child.exitCode, POLL).not.toBeNull()
    expect(process.child.exitCode, process.output().stderr).toBeNull()
  }
}
