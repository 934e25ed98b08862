import { randomBelow } from '../../../protocols/coding/random.ts'
import { WeftError } from '../../../protocols/errors.ts'
import { accessOf, type ContentId } from '../../../protocols/format/content-id.ts'
import { rootUnder } from '../../../protocols/format/header.ts'
import type { Access } from '../../../protocols/format/keys.ts'
import { holdersOf, sameHeader, type Manifest } from '../../../protocols/format/manifest.ts'
import { ignore } from '../../base/environment.ts'
import { plural } from '../../base/units.ts'
import { atMost, Bell, within } from '../../base/waiting.ts'
import { UNPROMPTED_CONNECTIONS } from '../../swarm/connections/mesh.ts'
import type { ReadContext } from './context.ts'
import { HolderAnswers } from './holder-answers.ts'

/** The connected peers get this head start on the DHT, whose queries cost far more. */
const HEAD_START_MS = 250
const DHT_MS = 5000
const LATE_ANSWERS_MS = 2000
const MAX_PEERS_ASKED = 256

export function deletedByOwner(): WeftError {
  return new WeftError('not-found', 'This object is not in the swarm: its owner has deleted it.')
}

export class MovedToRecodedCopy extends WeftError {
  constructor() {
    super(
      'not-found',
      'This object was stored again under another code, and no peer that answered has it now.\n' +
        'Either its owner has deleted it, or all its holders are offline.'
    )
  }
}

/** The search for an object's manifest and holders. It keeps learning for as long as answers come in. */
export class Lookup {
  readonly answers: HolderAnswers
  readonly #context: ReadContext
  readonly #asked = new Set<string>()
  readonly #changed = new Bell()
  #running = 0
  #answered = 0
  #askedDht = false

  /** Of the largest object that may be read on one peer's word. It is undefined once everyone has been asked. */
  #sparingBytes?: number

  /**
   * `isObject` tells the object from junk that others have filed under its locator. For an object of up to
   * `sparingBytes`, one peer's manifest is enough to start a read, and the rest are asked only if the read needs it.
   */
  constructor(
    context: ReadContext,
    access: Access,
    isObject: (manifest: Manifest) => boolean,
    known?: Manifest,
    sparingBytes?: number
  ) {
    this.#context = context
    this.answers = new HolderAnswers(context, access, isObject, known)
    const online = context.network.mesh.online()
    this.#sparingBytes = sparingBytes
    const maySpare = sparingBytes !== undefined && (known?.header.value.shape.dataBytes ?? 0) <= sparingBytes
    if (maySpare && online.length > 0) this.#ask(online[randomBelow(context.random, online.length)])
    else this.#askEveryone()
  }

  get #isSparing(): boolean {
    return this.#sparingBytes !== undefined
  }

  /** Whether a read can start: no tombstone is known, and k holders have answered or, if sparing, all are online. */
  get isReadable(): boolean {
    const { manifest, tombstone, slotsClaimed } = this.answers
    if (manifest === undefined || tombstone !== undefined) return false
    const { code, dataBytes } = manifest.header.value.shape
    if (this.#sparingBytes === undefined) return slotsClaimed >= code.k
    const online = this.#context.network.mesh.online()
    return (
      this.#answered > 0 &&
      dataBytes <= this.#sparingBytes &&
      manifest.records.every(({ value }) => value.peer === this.#context.me.peer || online.includes(value.peer))
    )
  }

  /** Gives the connected peers a moment to make the object readable. */
  async headStart(): Promise<void> {
    const over = (): boolean => this.isReadable || this.#running === 0
    await atMost(HEAD_START_MS, this.#until(over))
    if (this.#isSparing && !this.isReadable) {
      this.#askEveryone()
      await atMost(HEAD_START_MS, this.#until(over))
    }
    if (this.isReadable) this.#logOutcome()
  }

  /** Resolves as soon as enough holders have answered for a read to start, or nobody is left to ask. */
  async readable(): Promise<Manifest> {
    await this.headStart()
    return await this.#searchOn(() => this.isReadable)
  }

  /** Resolves when every holder has answered, or nobody is left to ask. */
  async complete(): Promise<Manifest> {
    const { answers } = this
    const enough = (): boolean => answers.slotsClaimed >= (answers.manifest?.records.length ?? Infinity)
    this.#askEveryone()
    // Spares may be on members that this peer is not connected to.
    const { roster } = this.#context.network
    if (answers.manifest?.grant !== undefined && roster.peers().length > UNPROMPTED_CONNECTIONS) this.#askDht()
    await atMost(
      HEAD_START_MS,
      this.#until(() => enough() || this.#running === 0)
    )
    return await this.#searchOn(enough)
  }

  /** Like `readable`, with a moment for the other peers to answer too. */
  async answered(): Promise<Manifest> {
    await this.readable()
    await this.lateAnswers()
    return this.#result()
  }

  /** Gives the peers that have been asked a moment to answer. */
  async lateAnswers(): Promise<void> {
    await atMost(
      LATE_ANSWERS_MS,
      this.#until(() => this.#running === 0)
    )
  }

  async #searchOn(enough: () => boolean): Promise<Manifest> {
    const { answers } = this
    const settled = (): boolean => enough() || answers.tombstone !== undefined
    // Whoever was off may have a tombstone that a revival has since outranked.
    if (answers.tombstone !== undefined) await this.lateAnswers()
    if (!settled()) this.#askDht()
    await this.#until(() => settled() || this.#running === 0)
    if (answers.tombstone !== undefined) await this.lateAnswers()
    this.#logOutcome()
    return this.#result()
  }

  #logOutcome(): void {
    const { access, slotsClaimed: slots } = this.answers
    this.#context.log.debug({ locator: access.locator, answered: this.#answered, slots }, 'looked an object up')
  }

  async #until(condition: () => boolean): Promise<void> {
    while (!condition()) await this.#changed.next()
    this.#context.signal.throwIfAborted()
  }

  #result(): Manifest {
    const { manifest, tombstone, tombstones, tooNew } = this.answers
    if (tombstone !== undefined) throw tombstone.value.widened ? new MovedToRecodedCopy() : deletedByOwner()
    if (manifest !== undefined) return manifest
    // Without the root, nothing shows that whoever signed the tombstone was the owner.
    if (tombstones.size > 0)
      throw new WeftError('not-found', 'No peer that answered has this object, and some say that it was deleted.')
    throw (
      tooNew ??
      this.#context.network.isolation() ??
      new WeftError(
        'not-found',
        `No object has this ID on the ${plural(this.#answered, 'peer')} that answered.\n` +
          'Check that it is from this swarm; if so, all its holders are offline.'
      )
    )
  }

  #askEveryone(): void {
    this.#sparingBytes = undefined
    this.#askHolders()
    this.#askConnected()
  }

  #askConnected(): void {
    for (const peer of [this.#context.me.peer, ...this.#context.network.mesh.online()]) this.#ask(peer)
  }

  #askHolders(): void {
    const { manifest } = this.answers
    for (const peer of manifest === undefined ? [] : holdersOf(manifest)) this.#ask(peer)
  }

  #askDht(): void {
    if (this.#askedDht) return
    this.#askedDht = true
    const { network, signal, log } = this.#context
    log.debug({ locator: this.answers.access.locator }, 'too few holders have answered: asking the DHT')
    this.#track(
      (async () => {
        if (network.mesh.online().length === 0) await network.gather()
        this.#askConnected()
        await within(DHT_MS, signal, async deadline => {
          for await (const peer of network.directory.holders(this.answers.access.locator, deadline)) this.#ask(peer)
        })
      })()
    )
  }

  #track(work: Promise<void>): void {
    this.#running++
    void work.catch(ignore).then(() => {
      if (!this.#isSparing) this.#askHolders()
      this.#running--
      this.#changed.ring()
    })
  }

  #ask(peer: string): void {
    if (this.#asked.has(peer) || this.#asked.size >= MAX_PEERS_ASKED) return
    this.#asked.add(peer)
    this.#track(
      this.answers.ask(peer).then(() => {
        this.#answered++
      })
    )
  }
}

/** Only a manifest whose root hashes to `id` is believed. */
export async function findById(context: ReadContext, id: ContentId, sparingBytes?: number): Promise<Lookup> {
  const access = accessOf(id)
  const entry = await context.catalogue.get({ locator: access.locator, owner: context.me.member })
  return new Lookup(
    context,
    access,
    manifest => rootUnder(manifest.header.value, id) !== undefined,
    entry?.manifest,
    sparingBytes
  )
}

/** Looks for the holders of one header, and heeds no other. */
export function lookUpHeader(context: ReadContext, id: ContentId, manifest: Manifest): Lookup {
  return new Lookup(context, accessOf(id), found => sameHeader(found, manifest), manifest)
}
