// An object is ended by a tombstone, and brought back from the bin by a revival, which then travels in its manifest.
// The two take turns. Of all that are known for an object, the one that ranks highest counts.
import { z } from 'zod'
import { count, lenient, version1 } from './cbor.ts'
import { objectKeySchema, type ObjectKey } from './header.ts'
import { eraOf, eraStart, machineFormat, type ByMachine } from './warrant.ts'

export interface Turn extends ObjectKey {
  v: 1
  /** Absent for the first. */
  turn?: number
}

export interface Ending extends Turn {
  /** Only this copy goes: the object lives on in one of another width. */
  widened?: true
  /** The user asked for just this, as against a rule or Weft's own tidying. */
  byHand?: true
}

/** The owner's order to put an object in the bin. Holders keep it, so that one who was away cannot bring the object back. */
export type Tombstone = ByMachine<Ending>
export type Revival = ByMachine<Turn>

const turnSchema = objectKeySchema.extend({ v: version1, turn: lenient(count) })

export const tombstoneFormat = machineFormat<Ending>(
  'tombstone',
  turnSchema.extend({ widened: lenient(z.literal(true)), byHand: lenient(z.literal(true)) }),
  256
)
export const revivalFormat = machineFormat<Turn>('revival', turnSchema, 256)

function isFor({ value }: Revival, { locator, owner }: ObjectKey): boolean {
  return value.locator === locator && value.owner === owner
}

export function isTombstoneOf(tombstone: Tombstone, key: ObjectKey): boolean {
  return isFor(tombstone, key) && tombstoneFormat.isSignedBy(tombstone, key.owner)
}

export function isRevivalOf(revival: Revival, key: ObjectKey): boolean {
  return isFor(revival, key) && revivalFormat.isSignedBy(revival, key.owner)
}

/** Positive if `a` is the later. */
export function compareTurns(a: Tombstone | Revival, b: Tombstone | Revival): number {
  return eraOf(a) - eraOf(b) || (a.value.turn ?? 0) - (b.value.turn ?? 0)
}

/** The same order as one number, where that is needed. */
export function rankOf(statement: Tombstone | Revival): number {
  const era = eraOf(statement)
  return Math.min(eraStart(era) + (statement.value.turn ?? 0), eraStart(era + 1) - 1)
}

/** The turn for a statement of `era` that is to outrank all of these. Undefined if a thief has left none. */
export function turnAfter(known: ReadonlyArray<Tombstone | Revival | undefined>, era: number): number | undefined {
  const rivals = known.filter(each => each !== undefined).filter(each => eraOf(each) >= era)
  const turn = Math.max(-1, ...rivals.map(each => (eraOf(each) > era ? Infinity : (each.value.turn ?? 0)))) + 1
  return turn < eraStart(1) ? turn : undefined
}

/** Whether a tombstone counts for an object with this manifest. A revival wins a tie, since that loses nothing. */
export function ends(tombstone: Tombstone, manifest: { revival?: Revival } | undefined): boolean {
  return manifest?.revival === undefined || compareTurns(tombstone, manifest.revival) > 0
}

/** Of two for one object, the later, or else the one that ends every copy. */
export function stronger(known: Tombstone | undefined, other: Tombstone): Tombstone {
  if (known === undefined) return other
  const order = compareTurns(other, known) || Number(known.value.widened ?? 0) - Number(other.value.widened ?? 0)
  return order > 0 ? other : known
}
