import { LRUCache } from 'lru-cache'
import { z } from 'zod'
import { count } from '../../../protocols/format/cbor.ts'
import { objectName, type ObjectKey } from '../../../protocols/format/header.ts'
import { stronger, tombstoneFormat, type Tombstone } from '../../../protocols/format/tombstone.ts'
import type { Database, Table } from '../../repo/database.ts'
import type { Roster } from '../../swarm/membership/roster.ts'

const HELD_PER_OWNER = 100_000
const WITNESSED_PER_OWNER = 1024

const rowSchema = z.object({ tombstone: tombstoneFormat.schema, at: count })
type Row = z.infer<typeof rowSchema>

/** Forgets the oldest rows of each owner that has more than `most`. */
async function trim(table: Table<Row>, most: number): Promise<void> {
  const byOwner = new Map<string, Array<{ name: string; at: number }>>()
  for await (const [
    name,
    {
      tombstone: {
        value: { owner }
      },
      at
    }
  ] of table.entries()) {
    if (byOwner.get(owner)?.push({ name, at }) === undefined) byOwner.set(owner, [{ name, at }])
  }
  for (const rows of byOwner.values()) {
    for (const { name } of rows.sort((a, b) => b.at - a.at).slice(most)) await table.delete(name)
  }
}

/** The deletions that a holder knows of. Those by a retired machine count only where they have put shares in the bin. */
export class Tombstones {
  /** Of objects that had shares here. */
  readonly #held: Table<Row>
  /** Of other objects, from their owners' own hands, so that a deletion can be learnt while all the holders are off. */
  readonly #witnessed: Table<Row>
  /** Anyone can make up an owner, so the rest earn no place on disk. Their objects may be about to arrive, though. */
  readonly #heard = new LRUCache<string, Tombstone>({ max: 1024 })
  readonly #roster: Roster
  readonly #now: () => number
  #untrimmed = WITNESSED_PER_OWNER

  constructor(database: Database, roster: Roster, now: () => number) {
    this.#roster = roster
    this.#held = database.table('tombstones', rowSchema)
    this.#witnessed = database.table('witnessed', rowSchema)
    this.#now = now
  }

  async get(key: ObjectKey): Promise<Tombstone | undefined> {
    const name = objectName(key)
    const hearsay = [(await this.#witnessed.get(name))?.tombstone, this.#heard.get(name)]
    const held = (await this.#held.get(name))?.tombstone
    return hearsay.filter(each => this.#stands(each)).reduce<Tombstone | undefined>(stronger, held)
  }

  /** The objects under a locator that have a tombstone on disk. */
  async *under(locator: string): AsyncGenerator<ObjectKey> {
    const owners = new Set<string>()
    for (const table of [this.#held, this.#witnessed]) {
      for await (const [, { tombstone }] of table.entries(locator)) {
        const { owner } = tombstone.value
        if (!owners.has(owner)) yield { locator, owner }
        owners.add(owner)
      }
    }
  }

  hear(tombstone: Tombstone): void {
    const name = objectName(tombstone.value)
    this.#heard.set(name, stronger(this.#heard.get(name), tombstone))
  }

  async keep(tombstone: Tombstone): Promise<void> {
    const name = objectName(tombstone.value)
    const held = (await this.#held.get(name))?.tombstone
    if (stronger(held, tombstone) !== held) await this.#held.put(name, { tombstone, at: this.#now() }, true)
  }

  async forget(key: ObjectKey): Promise<void> {
    const name = objectName(key)
    this.#heard.delete(name)
    for (const table of [this.#held, this.#witnessed])
      if ((await table.get(name)) !== undefined) await table.delete(name)
  }

  async witness(tombstone: Tombstone): Promise<void> {
    const name = objectName(tombstone.value)
    if ((await this.#held.get(name)) !== undefined) return await this.keep(tombstone)
    const known = (await this.#witnessed.get(name))?.tombstone
    await this.#witnessed.put(name, { tombstone: stronger(known, tombstone), at: this.#now() }, true)
    if (++this.#untrimmed < WITNESSED_PER_OWNER) return
    this.#untrimmed = 0
    await trim(this.#witnessed, WITNESSED_PER_OWNER)
  }

  async trim(): Promise<void> {
    await trim(this.#held, HELD_PER_OWNER)
  }

  #stands(tombstone: Tombstone | undefined): tombstone is Tombstone {
    return tombstone !== undefined && !this.#roster.isByRetired(tombstone, tombstone.value.owner)
  }
}
