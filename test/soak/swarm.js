// The soak's swarm: a devnet that can grow, with peers of the first release among its members.
import { execFile, spawn } from 'node:child_process'
import { once } from 'node:events'
import { closeSync, openSync } from 'node:fs'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { peerRepo } from '../../dist/node/devnet/layout.js'
import { runningPeer } from '../../dist/node/peer/connect.js'
import { readSettings, writeSettings } from '../../dist/node/repo/config.js'
import { repoPaths } from '../../dist/node/repo/paths.js'
import { readRunning } from '../../dist/node/repo/running.js'
import { buildRelease, RELEASED } from '../mixed/released.js'
import { eventually } from './demands.js'

/** Days pass in seconds. */
const HASTE = { grace: '5s', auditEvery: '30s', scrubEvery: '30s' }

export class Swarm {
  /** The indexes of the peers that run the first release. */
  old = new Set()
  /** Of those that are not running. */
  off = new Set()
  #devnet
  #oldProcesses = new Map()

  constructor(devnet) {
    this.#devnet = devnet
    Object.assign(this, { dir: devnet.dir, peers: devnet.peers, clients: devnet.clients })
  }

  get running() {
    return [...this.clients.entries()].filter(([index]) => !this.off.has(index))
  }

  async configure(index, settings = {}) {
    const paths = repoPaths(this.peers[index].repo)
    const keepers = this.old.has(index) ? {} : { swarmKeepers: true }
    await writeSettings(paths, { ...(await readSettings(paths)), ...HASTE, ...keepers, ...settings })
    await this.clients[index].reload()
  }

  async grow({ old = false } = {}) {
    const index = this.peers.length
    const peer = { repo: peerRepo(this.dir, index) }
    this.peers.push(peer)
    this.off.add(index)
    if (old) {
      this.old.add(index)
      const words = ['join', await this.clients[0].invite(), '--listen', '/ip4/127.0.0.1/tcp/0']
      await promisify(execFile)(process.execPath, [buildRelease(RELEASED), '--repo', peer.repo, ...words])
    }
    await this.restart(index)
    peer.peer = (await this.clients[index].status()).peer
    await this.configure(index)
  }

  async kill(index) {
    this.off.add(index)
    const child = this.#oldProcesses.get(index)
    this.#oldProcesses.delete(index)
    if (child === undefined) await this.#devnet.kill(index)
    else if (child.kill('SIGKILL')) await once(child, 'exit')
  }

  async restart(index) {
    await (this.old.has(index) ? this.#startOld(index) : this.#devnet.restart(index))
    this.off.delete(index)
  }

  /** Today's release takes the repo over. */
  async upgrade(index) {
    await this.kill(index)
    this.old.delete(index)
    await this.restart(index)
  }

  async stop() {
    for (const index of [...this.#oldProcesses.keys()]) await this.kill(index)
    await this.#devnet.stop()
  }

  async #startOld(index) {
    const { repo } = this.peers[index]
    const log = openSync(join(repo, 'peer.log'), 'a')
    const words = [...process.execArgv, buildRelease(RELEASED), '--repo', repo, 'run']
    const child = spawn(process.execPath, words, { stdio: ['ignore', log, log] })
    closeSync(log)
    this.#oldProcesses.set(index, child)
    this.peers[index].pid = child.pid
    this.clients[index] = await eventually(async () => {
      const client = readRunning(repoPaths(repo))?.pid === child.pid ? await runningPeer(repoPaths(repo)) : undefined
      if (client === undefined) throw new Error(`peer ${index} did not start`)
      return client
    })
  }
}
