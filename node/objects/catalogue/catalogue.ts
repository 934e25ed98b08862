import { z } from 'zod'
import { sha256, toHex } from '../../../protocols/format/bytes.ts'
import { bytesOf, count, hex32, peerIdText } from '../../../protocols/format/cbor.ts'
import { noteSchema, objectName, type ObjectKey, type OwnerNote } from '../../../protocols/format/header.ts'
import {
  holdersOf,
  mergeManifests,
  shareNameOf,
  storedManifest,
  type Manifest
} from '../../../protocols/format/manifest.ts'
import { shareIdSchema } from '../../../protocols/format/slot-record.ts'
import { tombstoneFormat, type Tombstone } from '../../../protocols/format/tombstone.ts'
import { ignore } from '../../base/environment.ts'
import { KeyedLock } from '../../base/keyed-lock.ts'
import type { Outcome } from '../../contract/results.ts'
import type { Database, Table } from '../../repo/database.ts'

const MAX_UNAWARE = 64

/** A share that is not in order. */
export interface Finding {
  share: string
  outcome: Exclude<Outcome, 'ok'>
  /** When it was first not in order, in any way. Only a proof ends a finding. */
  since: number
  /** Its holder has said that it is missing, or has said that it is there and given no proof. */
  unproven?: boolean
}

/** The owner's wish that a member keep an object, or no longer keep it. */
export interface KeeperOrder {
  member: string
  peer: string
  keeps: boolean
}

/** An object that this peer looks after. */
export interface Listing {
  manifest: Manifest
  accessSeed: Uint8Array
  tagKey: Uint8Array
  /** Only the owner has it. */
  note?: OwnerNote
  /** Set until `put` has seen every slot committed. */
  unfinished?: boolean
  /** Set before a tombstone is sent. If that was cut short, the ID must never be given out again. */
  removing?: boolean
  /** Changes that are not in the grant yet. */
  keeperOrders?: KeeperOrder[]
  auditedAt?: number
  findings?: Finding[]
  /** Former holders that have not heard that their shares are superseded. */
  unaware?: string[]
  /** For the owner: which peer of each keeper was named, and the grant under which it was given the keys. */
  keepers?: Array<{ member: string; peer: string; epoch?: number }>
}

/** A deletion that some holders have yet to hear of. */
export interface Deletion {
  tombstone: Tombstone
  peers: string[]
  since: number
}

const listingSchema: z.ZodType<Listing> = z.object({
  manifest: storedManifest,
  accessSeed: bytesOf(32),
  tagKey: bytesOf(32),
  note: noteSchema.optional(),
  unfinished: z.boolean().optional(),
  removing: z.boolean().optional(),
  keeperOrders: z.array(z.object({ member: hex32, peer: peerIdText, keeps: z.boolean() })).optional(),
  auditedAt: count.optional(),
  findings: z
    .array(
      z.object({
        share: shareIdSchema,
        outcome: z.enum(['offline', 'lost', 'stale', 'lied']),
        since: count,
        unproven: z.boolean().optional()
      })
    )
    .optional(),
  unaware: z.array(peerIdText).optional(),
  keepers: z.array(z.object({ member: hex32, peer: peerIdText, epoch: count.optional() })).optional()
})

function lookalikeKey(name: Uint8Array, size: number): string {
  return toHex(sha256(name, Buffer.from(`/${size}`)).subarray(0, 12))
}

function repeatKey({ note, manifest }: Listing): string | undefined {
  const { shape, locator } = manifest.header.value
  return note?.name && note.digest && `${lookalikeKey(note.name, shape.dataBytes)}-${note.digest}-${locator}`
}

/** The objects that this peer owns or keeps. It is a cache: the holders can restore it. */
export class Catalogue {
  readonly deletions: Table<Deletion>
  /** The objects whose `put` is running in this process. */
  readonly storing = new Set<string>()
  /** Keepers of all that I store: the named peer, by member. */
  readonly keepers: Table<string>
  /** The tombstones of all that I have deleted, so that no holder's old manifest can list it again. */
  readonly buried: Table<Tombstone>
  readonly #listings: Table<Listing>
  readonly #repeats: Table<string>
  readonly #names: Table<boolean>
  readonly #lock = new KeyedLock()

  constructor(database: Database) {
    this.#listings = database.table('objects', listingSchema)
    this.#repeats = database.table('repeats', z.string())
    this.#names = database.table('names', z.boolean())
    this.buried = database.table('buried', tombstoneFormat.schema)
    this.keepers = database.table('keepers', peerIdText)
    this.deletions = database.table(
      'deletions',
      z.object({ tombstone: tombstoneFormat.schema, peers: z.array(peerIdText), since: count })
    )
  }

  async get(key: ObjectKey): Promise<Listing | undefined> {
    return await this.#listings.get(objectName(key))
  }

  /** Mine if there is one, or else any that I keep. */
  async under(locator: string, me: string): Promise<Listing | undefined> {
    const mine = await this.get({ locator, owner: me })
    if (mine === undefined) for await (const [, listing] of this.#listings.entries(locator)) return listing
    return mine
  }

  async locatorsOf(owner: string): Promise<Set<string>> {
    return new Set((await this.#listings.keys()).filter(name => name.endsWith(owner)).map(name => name.split('-')[0]))
  }

  async futureKeepers(): Promise<Array<{ member: string; peer: string }>> {
    const keepers = []
    for await (const [member, peer] of this.keepers.entries()) keepers.push({ member, peer })
    return keepers
  }

  async *all(): AsyncGenerator<Listing> {
    for await (const [name, listing] of this.#listings.entries()) if (!this.storing.has(name)) yield listing
  }

  /** My objects with this name and size, and this digest if one is given. */
  async *lookalikes(name: Uint8Array, size: number, digest: string = ''): AsyncGenerator<Listing> {
    for await (const [, object] of this.#repeats.entries(`${lookalikeKey(name, size)}-${digest}`)) {
      const listing = await this.#listings.get(object)
      if (listing !== undefined && !this.storing.has(object)) yield listing
    }
  }

  /** Says whether something was stored under this name before. Names share 65,536 rows, so it may be wrong. */
  async noteName(name: Uint8Array): Promise<boolean> {
    const row = toHex(sha256(name).subarray(0, 2))
    if ((await this.#names.get(row)) !== undefined) return true
    await this.#names.put(row, true).catch(ignore)
    return false
  }

  /** Does nothing if the object is listed already, or has been deleted. */
  async add(listing: Listing): Promise<void> {
    const name = objectName(listing.manifest.header.value)
    await this.#lock.run(name, async () => {
      if ((await this.#listings.get(name)) !== undefined || (await this.isDeleted(listing.manifest.header.value)))
        return
      const repeat = repeatKey(listing)
      if (repeat !== undefined) await this.#repeats.put(repeat, name)
      await this.#listings.put(name, listing, true)
    })
  }

  /** Changes a listing with nothing else changing it meanwhile. Returns nothing if the object is not listed. */
  async update(
    key: ObjectKey,
    change: (listing: Listing) => Listing,
    durable: boolean = false
  ): Promise<Listing | undefined> {
    return await this.#lock.run(objectName(key), async () => {
      const before = await this.get(key)
      const after = before && change(before)
      if (after !== undefined && after !== before) await this.#listings.put(objectName(key), after, durable)
      return after
    })
  }

  /**
   * Merges in a checked manifest, and returns the newest known. The holders that it displaces are noted, to be told.
   */
  async learn(manifest: Manifest): Promise<Manifest> {
    const listing = await this.update(
      manifest.header.value,
      before => {
        const merged = mergeManifests(before.manifest, manifest)
        if (merged === before.manifest) return before
        const holders = holdersOf(merged)
        const unaware = [...new Set([...(before.unaware ?? []), ...holdersOf(before.manifest)])].filter(
          peer => !holders.includes(peer)
        )
        return { ...before, manifest: merged, unaware: unaware.slice(-MAX_UNAWARE) }
      },
      true
    )
    return listing?.manifest ?? manifest
  }

  /** Remembers that a share is not to be trusted, whatever its holder says later. */
  async noteLie(key: ObjectKey, slot: number, member: string, since: number): Promise<void> {
    await this.update(key, before => {
      const { share } = shareNameOf(before.manifest, slot)
      const others = before.findings?.filter(finding => finding.share !== share) ?? []
      return before.manifest.records[slot].value.member === member
        ? { ...before, findings: [...others, { share, outcome: 'lied', since }] }
        : before
    })
  }

  /** On the disk before the ID is given out, since an unfinished object may be deleted. */
  async markFinished(key: ObjectKey): Promise<void> {
    await this.update(key, before => (before.unfinished === true ? { ...before, unfinished: undefined } : before), true)
  }

  /** Whether this peer has the object's tombstone, though a crash may have left it listed. */
  async isDeleted(key: ObjectKey): Promise<boolean> {
    return ((await this.buried.get(objectName(key))) ?? (await this.deletions.get(objectName(key)))) !== undefined
  }

  /** The holders of a deleted object that have yet to hear of it. */
  async stillToTell(key: ObjectKey): Promise<string[]> {
    return (await this.deletions.get(objectName(key)))?.peers ?? []
  }

  /** Drops an object, so that it is never listed again. */
  async bury(tombstone: Tombstone): Promise<void> {
    const name = objectName(tombstone.value)
    if ((await this.buried.get(name)) === undefined) await this.buried.put(name, tombstone, true)
    await this.forget(tombstone.value)
  }

  async forget(key: ObjectKey): Promise<void> {
    await this.#lock.run(objectName(key), async () => {
      const listing = await this.get(key)
      const repeat = listing && repeatKey(listing)
      await this.#listings.delete(objectName(key))
      if (repeat !== undefined) await this.#repeats.delete(repeat)
    })
  }
}
