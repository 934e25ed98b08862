import { readFileSync, rmSync, writeFileSync } from 'node:fs'
import { basename, join } from 'node:path'
import { expect } from 'vitest'
import { launch, MAIN } from '../support/cli.ts'
import { digest, makeFolder, removeFolder, sampleBytes, shareFiles } from '../support/data.ts'
import { locatorOf } from '../support/objects.ts'
import { until } from '../support/swarm.ts'
import { buildRelease, RELEASED } from './released.js'

const LISTEN = ['--listen', '/ip4/127.0.0.1/tcp/0']

/** Real processes of two releases. A member whose name starts with `old` runs the first release until it is upgraded. */
export class MixedSwarm {
  dir = makeFolder()
  #members = new Map<string, { main: string; peer?: string; process?: ReturnType<typeof launch> }>()

  repo(name) {
    return join(this.dir, name)
  }

  id(name) {
    return this.#members.get(name)!.peer
  }

  nameOf(peer) {
    return [...this.#members.keys()].find(name => this.id(name) === peer)
  }

  async command(name, args) {
    return await launch(['--repo', this.repo(name), ...args], { main: this.#members.get(name)!.main }).done
  }

  async json(name, args, code = 0) {
    const result = await this.command(name, [...args, '--json'])
    expect(result.code, `${name} ${args.join(' ')}: ${result.stdout}${result.stderr}`).toBe(code)
    return JSON.parse(result.stdout)
  }

  /** The first to join founds the swarm. */
  async join(names, { holding = true, invite = undefined } = {}) {
    for (const name of names.split(' ')) {
      const [founder] = this.#members.keys()
      const member = { main: name.startsWith('old') ? buildRelease(RELEASED) : MAIN, peer: undefined }
      this.#members.set(name, member)
      const words =
        founder === undefined
          ? ['swarm', 'create', 'mixed']
          : ['join', invite ?? (await this.json(founder, ['swarm', 'invite'])).invite]
      member.peer = (await this.json(name, [...words, ...LISTEN])).peer
      if (!holding) await this.json(name, ['config', 'set', 'holding', 'false'])
      await this.on(name)
    }
  }

  async on(name) {
    const member = this.#members.get(name)!
    const process = (member.process = launch(['--repo', this.repo(name), 'run'], { main: member.main }))
    await until(() => {
      expect(process.child.exitCode, process.output().stderr).toBeNull()
      return process.output().stdout.includes('is running')
    })
    const running = [...this.#members.values()].filter(each => each.process !== undefined)
    await until(async () => (await this.json(name, ['status'])).peersOnline === running.length - 1)
  }

  async off(name) {
    const member = this.#members.get(name)!
    await member.process?.stop()
    member.process = undefined
  }

  /** Today's release takes over the repo as it is. */
  async upgrade(name) {
    await this.off(name)
    this.#members.get(name)!.main = MAIN
    await this.on(name)
  }

  /** Stores seeded bytes, and returns the result with their digest. */
  async put(name, size, flags = []) {
    const path = join(this.dir, `${name}-${size}`)
    writeFileSync(path, sampleBytes(size, name))
    return { ...(await this.json(name, ['put', path, ...flags])), path, digest: digest(readFileSync(path)) }
  }

  async expectToRead(name, { id, digest: expected }) {
    const { code, bytes, stderr } = await this.command(name, ['get', id, '--check-all', '-o', '-'])
    expect(code, stderr).toBe(0)
    expect(digest(bytes)).toBe(expected)
  }

  sharesAt(name, id) {
    return shareFiles(this.repo(name)).filter(
      path => basename(path).startsWith(locatorOf(id)) && path.endsWith('.share')
    )
  }

  loseShares(name, id) {
    expect(this.sharesAt(name, id)).not.toEqual([])
    for (const path of this.sharesAt(name, id)) rmSync(path)
  }

  async close() {
    await Promise.all([...this.#members.keys()].map(name => this.off(name)))
    removeFolder(this.dir)
  }
}
