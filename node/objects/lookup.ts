import { WeftError } from '../../protocols/errors.ts'
import { proveAccess, type AccessProof } from '../../protocols/format/access-proof.ts'
import { sameBytes } from '../../protocols/format/bytes.ts'
import { accessOf, type ContentId } from '../../protocols/format/content-id.ts'
import { rootUnder } from '../../protocols/format/header.ts'
import type { Access } from '../../protocols/format/keys.ts'
import { encodeManifest, holdersOf, mergeManifests, parseManifest, sameHeader, type Manifest } from '../../protocols/format/manifest.ts'
import { shareIdOf } from '../../protocols/format/slot-record.ts'
import { isTombstoneOf, type Tombstone } from '../../protocols/format/tombstone.ts'
import { FIND, finding, findRequest, MAX_FINDINGS } from '../../protocols/wire/find.ts'
import { ignore } from '../base/environment.ts'
import { plural } from '../base/units.ts'
import { atMost, Bell, within } from '../base/waiting.ts'
import { converse } from '../swarm/transport.ts'
import type { Context } from './context.ts'

const ASK_MS = 10_000
/** The connected peers get this head start on the DHT, whose queries cost far more. */
const HEAD_START_MS = 250
const DHT_MS = 5000
const MAX_PEERS_ASKED = 256

/** The search for an object's manifest and holders. It keeps learning for as long as answers come in. */
export class Lookup {
  readonly access: Access
  readonly proof: AccessProof
  /** The newest known. */
  manifest?: Manifest
  /** `peer share` for every share that a peer says it has, numbered in order of arrival. */
  readonly claims = new Map<string, number>()
  readonly peersWithShares = new Set<string>()
  readonly #context: Context
  readonly #isObject: (manifest: Manifest) => boolean
  readonly #asked = new Set<string>()
  readonly #changed = new Bell()
  readonly #tombstones = new Map<string, Tombstone>()
  #encoded?: Uint8Array
  #running = 0
  #answers = 0
  #widened = false
  #tooNew?: WeftError

  /** `isObject` tells the object from junk that others have filed under its locator. */
  constructor (context: Context, access: Access, isObject: (manifest: Manifest) => boolean, known?: Manifest) {
    this.#context = context
    this.access = access
    this.proof = proveAccess(access, context.me.peer)
    this.#isObject = isObject
    if (known !== undefined) this.#adopt(known)
    this.#askConnected()
  }

  /** Resolves as soon as enough holders have answered for a read to start, or nobody is left to ask. */
  async readable (): Promise<Manifest> {
    return await this.#search(manifest => manifest.header.value.shape.code.k)
  }

  /** Resolves when every holder has answered, or nobody is left to ask. */
  async complete (): Promise<Manifest> {
    return await this.#search(manifest => manifest.records.length)
  }

  /** Like `readable`, with a moment for the other peers to answer too. */
  async answered (): Promise<Manifest> {
    await this.readable()
    await atMost(2000, this.#until(() => this.#running === 0))
    return this.#result()
  }

  async #search (needed: (manifest: Manifest) => number): Promise<Manifest> {
    const enough = (): boolean => this.manifest !== undefined &&
      this.manifest.records.filter(record => this.claims.has(`${record.value.peer} ${shareIdOf(record)}`)).length >= needed(this.manifest)
    const over = (): boolean => enough() || this.#running === 0
    await atMost(HEAD_START_MS, this.#until(over))
    if (!enough()) this.#widen()
    await this.#until(over)
    return this.#result()
  }

  async #until (condition: () => boolean): Promise<void> {
    while (!condition()) await this.#changed.next()
    this.#context.signal.throwIfAborted()
  }

  #result (): Manifest {
    if (this.manifest !== undefined && !this.#tombstones.has(this.manifest.header.value.owner)) return this.manifest
    if (this.manifest !== undefined) throw new WeftError('not-found', 'This object is not in the swarm: its owner has deleted it.')
    // Without the root, nothing shows that whoever signed the tombstone was the owner.
    if (this.#tombstones.size > 0) throw new WeftError('not-found', 'No peer that answered has this object, and some say that it was deleted.')
    throw this.#tooNew ?? this.#context.network.isolation() ?? new WeftError('not-found', `No object has this ID on the ${plural(this.#answers, 'peer')} that answered.\nCheck that it is from this swarm; if so, all its holders are offline.`)
  }

  #askConnected (): void {
    for (const peer of [this.#context.me.peer, ...this.#context.network.mesh.online()]) this.#ask(peer)
  }

  #widen (): void {
    if (this.#widened) return
    this.#widened = true
    const { network, signal } = this.#context
    this.#track((async () => {
      if (network.mesh.online().length === 0) await network.gather()
      this.#askConnected()
      await within(DHT_MS, signal, async deadline => {
        for await (const peer of network.directory.holders(this.access.locator, deadline)) this.#ask(peer)
      })
    })())
  }

  #track (work: Promise<void>): void {
    this.#running++
    void work.catch(ignore).then(() => {
      this.#running--
      this.#changed.ring()
    })
  }

  #ask (peer: string): void {
    if (this.#asked.has(peer) || this.#asked.size >= MAX_PEERS_ASKED) return
    this.#asked.add(peer)
    const { transport, signal } = this.#context
    this.#track(within(ASK_MS, signal, async deadline => {
      await converse(transport, peer, FIND, deadline, async channel => {
        await channel.send(findRequest, { proof: this.proof })
        for await (const found of channel.messages(finding, MAX_FINDINGS)) {
          if ('manifest' in found) this.#consider(peer, found.manifest, found.shares)
          else if (isTombstoneOf(found.tombstone, { ...found.tombstone.value, locator: this.access.locator })) this.#tombstones.set(found.tombstone.value.owner, found.tombstone)
        }
        this.#answers++
      })
    }))
  }

  #consider (peer: string, bytes: Uint8Array, shares: readonly string[]): void {
    try {
      if (this.#encoded === undefined || !sameBytes(bytes, this.#encoded)) {
        const found = parseManifest(bytes, this.manifest)
        if (this.manifest === undefined ? found.header.value.locator !== this.access.locator || !this.#isObject(found) : !sameHeader(found, this.manifest)) return
        this.#adopt(mergeManifests(this.manifest ?? found, found))
      }
    } catch (error) {
      if (error instanceof WeftError && error.code === 'newer-format') this.#tooNew = error
      return
    }
    for (const share of shares) this.claims.set(`${peer} ${share}`, this.claims.size)
    this.peersWithShares.add(peer)
    this.#changed.ring()
  }

  #adopt (manifest: Manifest): void {
    this.manifest = manifest
    this.#encoded = encodeManifest(manifest)
    for (const peer of holdersOf(manifest)) this.#ask(peer)
  }
}

/** Only a manifest whose root hashes to `id` is believed. */
export async function findById (context: Context, id: ContentId): Promise<Lookup> {
  const access = accessOf(id)
  const listing = await context.catalogue.get({ locator: access.locator, owner: context.me.member })
  return new Lookup(context, access, manifest => rootUnder(manifest.header.value, id) !== undefined, listing?.manifest)
}
