import { WeftError } from '../../../protocols/errors.ts'
import { proveAccess, type AccessProof } from '../../../protocols/format/access-proof.ts'
import { sameBytes } from '../../../protocols/format/bytes.ts'
import type { Access } from '../../../protocols/format/keys.ts'
import {
  encodeManifest,
  isRecordOf,
  mergeManifests,
  parseManifest,
  sameHeader,
  type Manifest
} from '../../../protocols/format/manifest.ts'
import type { Signed } from '../../../protocols/format/signed.ts'
import { shareIdOf, type SlotRecord } from '../../../protocols/format/slot-record.ts'
import { ends, isTombstoneOf, stronger, type Tombstone } from '../../../protocols/format/tombstone.ts'
import { FIND, findAnswer, findRequest, MAX_FIND_ANSWERS, type FindAnswer } from '../../../protocols/wire/find.ts'
import { byFaults } from '../../base/preference.ts'
import { within } from '../../base/waiting.ts'
import { converse } from '../../swarm/streams/transport.ts'
import type { SwarmContext } from '../../swarm/context.ts'

const ASK_MS = 10_000
/** Beyond the slots that one member may hold. More would only let one peer slow down the search for liars. */
const EXTRA_SHARES_PER_PEER = 3

type Held = Extract<FindAnswer, { manifest: unknown }>

/** What peers say that they have of one object, checked and merged. */
export class HolderAnswers {
  readonly access: Access
  readonly proof: AccessProof
  /** The newest known. */
  manifest?: Manifest
  /** By the owner that signed it. */
  readonly tombstones = new Map<string, Tombstone>()
  /** By peer, a manifest of the object under another header than `manifest` has. A stolen machine can sign one. */
  readonly twins = new Map<string, Manifest>()
  /** Set if some peer's manifest is of a later format. */
  tooNew?: WeftError
  readonly #context: Pick<SwarmContext, 'transport' | 'network' | 'me' | 'signal'>
  readonly #isObject: (manifest: Manifest) => boolean
  /** `peer share` for every share that a peer says it has, numbered in order of arrival. */
  readonly #claims = new Map<string, number>()
  /** The records of the claimed shares, by share ID. */
  readonly #records = new Map<string, Signed<SlotRecord>>()
  readonly #confirmed = new Set<string>()
  #encoded?: Uint8Array

  /** `isObject` tells the object from junk that others have filed under its locator. */
  constructor(
    context: Pick<SwarmContext, 'transport' | 'network' | 'me' | 'signal'>,
    access: Access,
    isObject: (manifest: Manifest) => boolean,
    known?: Manifest
  ) {
    this.#context = context
    this.access = access
    this.proof = proveAccess(access, context.me.peer)
    this.#isObject = isObject
    if (known !== undefined) this.#adopt(known)
  }

  get tombstone(): Tombstone | undefined {
    const tombstone = this.manifest && this.tombstones.get(this.manifest.header.value.owner)
    return tombstone !== undefined && ends(tombstone, this.manifest) ? tombstone : undefined
  }

  /** How early a share was claimed, or nothing if it has not been. */
  claimOf(peer: string, share: string): number | undefined {
    return this.#claims.get(`${peer} ${share}`)
  }

  /** How many of the newest manifest's shares are claimed. */
  get slotsClaimed(): number {
    return (
      this.manifest?.records.filter(record => this.claimOf(record.value.peer, shareIdOf(record)) !== undefined)
        .length ?? 0
    )
  }

  /** How many slots have a share that is claimed, spares included. */
  get slotsOffered(): number {
    return new Set([...this.#records.values()].map(({ value }) => value.slot)).size
  }

  /** The claimed shares that the newest manifest does not name. */
  get spares(): Array<Signed<SlotRecord>> {
    const current = new Set(this.manifest?.records.map(shareIdOf))
    return [...this.#records].filter(([share]) => !current.has(share)).map(([, record]) => record)
  }

  /** Whether the owner wrote a share, or its holder says that the owner has confirmed it. */
  isVouchedFor(record: Signed<SlotRecord>): boolean {
    const { signer, peer } = record.value
    const isOwners = signer === this.manifest?.header.value.owner
    return (
      (isOwners && !this.#context.network.roster.isByRetired(record, signer)) ||
      this.#confirmed.has(`${peer} ${shareIdOf(record)}`)
    )
  }

  /** Whether a peer has claimed a share whose record nobody has shown. */
  hasUnexplainedClaim(peer: string): boolean {
    const explained = new Set([...this.#records.keys(), ...(this.manifest?.records.map(shareIdOf) ?? [])])
    return [...this.#claims.keys()].some(
      claim => claim.startsWith(`${peer} `) && !explained.has(claim.slice(peer.length + 1))
    )
  }

  /** Rejects unless the peer answers in full. */
  async ask(peer: string): Promise<void> {
    const { transport, signal } = this.#context
    await within(ASK_MS, signal, async deadline => {
      await converse(transport, peer, FIND, deadline, async channel => {
        await channel.send(findRequest, { proof: this.proof })
        for await (const found of channel.messages(findAnswer, MAX_FIND_ANSWERS)) {
          if ('manifest' in found) this.#takeHeld(peer, found)
          else this.#takeTombstone(found.tombstone)
        }
      })
    })
  }

  #takeTombstone(tombstone: Tombstone): void {
    const { owner } = tombstone.value
    if (this.#context.network.roster.isByRetired(tombstone, owner)) return
    if (isTombstoneOf(tombstone, { owner, locator: this.access.locator }))
      this.tombstones.set(owner, stronger(this.tombstones.get(owner), tombstone))
  }

  #takeHeld(peer: string, { manifest: bytes, shares, spares = [], confirmed = [] }: Held): void {
    const theirs = this.#parse(peer, bytes)
    if (theirs === undefined) return
    const merged = mergeManifests(this.manifest ?? theirs, theirs)
    if (merged !== this.manifest) this.#adopt(merged)
    for (const share of shares) this.#claims.set(`${peer} ${share}`, this.#claims.size)
    for (const share of confirmed) this.#confirmed.add(`${peer} ${share}`)

    const member = this.#context.network.roster.peer(peer)?.member
    const isClaimed = (record: Signed<SlotRecord>): boolean =>
      record.value.peer === peer && shares.includes(shareIdOf(record))
    const most = Math.max(...theirs.header.value.allocation) + EXTRA_SHARES_PER_PEER
    // The member is checked so that no spare can get another blamed for its bytes.
    const offered = spares
      .filter(isClaimed)
      .slice(0, most)
      .filter(record => record.value.member === member && isRecordOf(theirs, record))
    const before = [...this.#records.values()].filter(record => record.value.peer === peer).length
    const records = [...theirs.records.filter(isClaimed), ...offered].sort(
      byFaults([record => !this.isVouchedFor(record)])
    )
    for (const record of records.slice(0, Math.max(0, most - before))) this.#records.set(shareIdOf(record), record)
  }

  #parse(peer: string, bytes: Uint8Array): Manifest | undefined {
    if (this.#encoded !== undefined && sameBytes(bytes, this.#encoded)) return this.manifest
    try {
      const found = parseManifest(bytes, this.manifest)
      if (this.manifest !== undefined && sameHeader(found, this.manifest)) return found
      if (found.header.value.locator !== this.access.locator || !this.#isObject(found)) return undefined
      if (this.manifest === undefined) return found
      this.twins.set(peer, found)
      return undefined
    } catch (error) {
      if (error instanceof WeftError && error.code === 'newer-format') this.tooNew = error
      return undefined
    }
  }

  #adopt(manifest: Manifest): void {
    this.manifest = manifest
    this.#encoded = encodeManifest(manifest)
  }
}
