import '../base/polyfill.ts'
import { WeftError } from '../../protocols/errors.ts'
import type { Entry } from '../../protocols/format/entry.ts'
import { assemble, type AssemblyOptions, type Parts } from './assemble.ts'
import { Semaphore } from '../base/semaphore.ts'
import { MINUTE_MS } from '../base/units.ts'
import { guarded, toDownload, toSource } from '../contract/adapters.ts'
import type { Cancellable, Download, GetOptions, PutOptions, PutResult, Source } from '../contract/content.ts'
import type { PeerEvent } from '../contract/events.ts'
import type { AuditOptions, AuditResult, Departure, KeeperChange, KeeperList, ObjectStatus, PeerInfo, PeerStatus, Removal, RepairOptions, RepairResult, StoredObject } from '../contract/results.ts'
import type { Weft } from '../contract/weft.ts'
import type { ApiServer, Server } from '../http/server.ts'
import { addKeeper, listKeepers, removeKeeper } from '../keeper/grants/name-keepers.ts'
import { handOver } from '../keeper/leave.ts'
import { audit, repair } from '../keeper/on-request.ts'
import { get, listEntries } from '../objects/read/get.ts'
import { listObjects, objectStatus } from '../objects/catalogue/list.ts'
import { put } from '../objects/write/put.ts'
import { remove } from '../objects/catalogue/remove.ts'
import { Operations } from './running-operations.ts'
import { loadConfig, readSettings, writeSettings } from '../repo/config.ts'
import { explainFailure } from '../repo/surroundings.ts'
import { repoWarnings } from '../repo/warnings.ts'
import { describePeer, describePeers } from './status.ts'
import { resolveMember } from '../swarm/membership/member-names.ts'
import { Steward } from '../swarm/membership/steward.ts'

const CONCURRENT_PUTS = 4
const CONCURRENT_READS = 32
/** A download from which nothing is taken for this long gives up its place. */
const UNREAD_MS = 60 * MINUTE_MS

export interface LocalPeerOptions extends AssemblyOptions {
  /** Serve the control API, through which the command line reaches this peer, and the gateway. */
  api?: boolean
}

/** One running peer, in this process. */
export class LocalPeer implements Weft {
  readonly parts: Parts
  readonly operations: Operations
  /** About the repo, as it was found at the start. */
  readonly warnings: string[] = []
  readonly #options: LocalPeerOptions
  readonly #undo: Array<() => Promise<void>>
  readonly #puts = new Semaphore(CONCURRENT_PUTS, 'uploads')
  readonly #reads = new Semaphore(CONCURRENT_READS, 'reads', 5 * MINUTE_MS)
  #api?: ApiServer
  #gateway?: Server
  #stopped?: Promise<void>

  static async start (options: LocalPeerOptions): Promise<LocalPeer> {
    const undo: Array<() => Promise<void>> = []
    try {
      const peer = new LocalPeer(options, await assemble(options, step => undo.unshift(step)), undo)
      peer.warnings.push(...await repoWarnings(peer.parts.paths, peer.parts.lock))
      for (const warning of peer.warnings) options.log?.warn({}, warning)
      if (options.api === true) await peer.#serve()
      undo.unshift(async () => { await peer.operations.stop() })
      return peer
    } catch (error) {
      for (const step of undo) await step()
      throw explainFailure(error)
    }
  }

  private constructor (options: LocalPeerOptions, parts: Parts, undo: Array<() => Promise<void>>) {
    this.#options = options
    this.parts = parts
    this.operations = new Operations(parts.context)
    this.#undo = undo
  }

  get id (): string {
    return this.parts.network.me.peer
  }

  async put (content: Uint8Array | AsyncIterable<Uint8Array> | Source, options: PutOptions = {}): Promise<PutResult> {
    return await this.operations.run(options.signal, async context => {
      const source = toSource(content, options.name)
      await this.#puts.holdUntil(context.signal)
      return await put(context, source, options, this.operations.lasting)
    })
  }

  async get (reference: string, options: GetOptions = {}): Promise<Download> {
    const { context, end, explain } = this.operations.begin(options.signal)
    try {
      await this.#reads.holdUntil(context.signal)
      const { info, entries, report } = await get(context, reference, options)
      const unread = setTimeout(end, UNREAD_MS).unref()
      const close = (): void => {
        clearTimeout(unread)
        end()
      }
      return toDownload({ info, entries: guarded(entries, explain), report, close }, progress => {
        unread.refresh()
        options.onProgress?.(progress)
      })
    } catch (error) {
      end()
      throw explain(error)
    }
  }

  async entries (reference: string, options: Cancellable & { recursive?: boolean } = {}): Promise<Entry[]> {
    return await this.operations.run(options.signal, async context => {
      await this.#reads.holdUntil(context.signal)
      return await listEntries(context, reference, options.recursive === true)
    })
  }

  async list (options: Cancellable = {}): Promise<StoredObject[]> {
    return await this.operations.run(options.signal, listObjects)
  }

  async remove (id: string, options: Cancellable = {}): Promise<Removal> {
    return await this.operations.run(options.signal, async context => await remove(context, id))
  }

  async objectStatus (id: string, options: Cancellable = {}): Promise<ObjectStatus> {
    return await this.operations.run(options.signal, async context => await objectStatus(context, id))
  }

  async audit (id?: string, options: AuditOptions & Cancellable = {}): Promise<AuditResult> {
    return await this.operations.run(options.signal, async context => await audit(context, id, options))
  }

  async repair (id?: string, options: RepairOptions & Cancellable = {}): Promise<RepairResult> {
    return await this.operations.run(options.signal, async context => await repair(context, id, options, this.parts.settings.config.grace))
  }

  async addKeeper (who: string, id?: string, options: Cancellable = {}): Promise<KeeperChange> {
    return await this.operations.run(options.signal, async context => await addKeeper(context, who, id))
  }

  async removeKeeper (who: string, id?: string, options: Cancellable = {}): Promise<KeeperChange> {
    return await this.operations.run(options.signal, async context => await removeKeeper(context, who, id))
  }

  async keepers (): Promise<KeeperList> {
    return await this.operations.run(undefined, listKeepers)
  }

  async leave (options: Cancellable = {}): Promise<Departure> {
    const { paths, disk, holder: { holdings }, chores, network } = this.parts
    return await this.operations.run(options.signal, async context => {
      await writeSettings(paths, { ...await readSettings(paths), holding: false }, disk)
      await this.reload()
      return await handOver(context, { holdings, chores, bytesOut: () => network.gate.traffic.bytesOut })
    })
  }

  events ({ signal, recent }: Cancellable & { recent?: boolean } = {}): AsyncIterable<PeerEvent> {
    return this.parts.events.read(signal, recent)
  }

  async status (): Promise<PeerStatus> {
    const online = this.#options.transient !== true
    return { ...await describePeer(this.parts), online, api: online ? this.#api?.url ?? null : null, gateway: this.#gateway?.url ?? null }
  }

  async peers (): Promise<PeerInfo[]> {
    return describePeers(this.parts)
  }

  async pardon (who: string): Promise<void> {
    const { network: { roster }, reputation } = this.parts
    const { member } = resolveMember(roster, who)
    if (roster.isRevoked({ member })) throw new WeftError('not-allowed', 'The steward has revoked that member, and no pardon undoes that.')
    await reputation.standings.pardon(member)
  }

  async invite (options: { reader?: boolean } = {}): Promise<string> {
    return this.#steward().invite(options.reader === true ? 'reader' : 'member', this.parts.context.random)
  }

  async revoke (who: string): Promise<void> {
    await this.#steward().revoke(who)
  }

  async appoint (who: string): Promise<void> {
    await this.#steward().appoint(who)
  }

  async reload (): Promise<void> {
    this.parts.settings.config = await loadConfig(this.parts.paths)
    for (const chore of Object.values(this.parts.chores)) chore.reschedule()
  }

  /** Whether a command other than the one that started this peer is using it. */
  get hasGuests (): boolean {
    return this.#api?.hasGuests() === true
  }

  async stop (): Promise<void> {
    await (this.#stopped ??= (async () => { for (const step of this.#undo) await step() })())
  }

  #steward (): Steward {
    return new Steward(this.parts.network, this.parts.context.keys.member)
  }

  async #serve (): Promise<void> {
    const { paths, lock, settings, context } = this.parts
    const { startApi, startGateway } = await import('../http/server.ts')
    this.#api = await startApi(this, paths, settings.config, context)
    this.#undo.unshift(this.#api.close)
    if (this.#options.transient !== true) {
      this.#gateway = await startGateway(this, paths, settings.config, context)
      this.#undo.unshift(this.#gateway.close)
    }
    await lock.publish({ api: this.#api.url, token: this.#api.token })
  }
}
