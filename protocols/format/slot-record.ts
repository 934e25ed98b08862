import { compare } from 'uint8arrays/compare'
import { z } from 'zod'
import { MAX_SLOTS, type Code } from '../coding/code.ts'
import { splitRows } from '../coding/kernel.ts'
import type { Matrix } from '../coding/matrix.ts'
import type { Random } from '../coding/random.ts'
import { bytesUpTo, count, hex32, hexOf, peerIdText, toCbor, version1 } from './cbor.ts'
import type { Access, KeyPair } from './keys.ts'
import { seal, unseal } from './seal.ts'
import { hashOf, type Signed } from './signed.ts'
import { machineFormat, type Warrant } from './warrant.ts'

export const MAX_GENERATION = 2 ** 32
/** No repairs count this high. Whoever signs such a record leaves no room for the next. */
export const ABSURD_GENERATION = MAX_GENERATION / 2

/** Says who holds a slot. Whoever signs it wrote the share, or checked all of it. */
export interface SlotRecord {
  v: 1
  /** The hash of the object's header. */
  header: string
  slot: number
  /** The grant epoch that the signer knew. */
  epoch: number
  generation: number
  peer: string
  member: string
  signer: string
  /** The slot's α rows, sealed and bound to all the fields above. */
  rows: Uint8Array
  by?: Warrant
}

export const slotNumber = count.max(MAX_SLOTS - 1)
export const shareIdSchema = hexOf(16)

const boundFields = z.object({
  v: version1,
  header: hex32,
  slot: slotNumber,
  epoch: count,
  generation: count.max(MAX_GENERATION),
  peer: peerIdText,
  member: hex32,
  signer: hex32
})

export const recordFormat = machineFormat<SlotRecord>('record', boundFields.extend({ rows: bytesUpTo(8448) }), 9216)

/** A share is named by the hash of its record, so nobody can put other data under the name of a share that I signed. */
export function shareIdOf(record: Signed<SlotRecord>): string {
  return hashOf(record).slice(0, 32)
}

export function signRecord(
  fields: Omit<SlotRecord, 'v' | 'signer' | 'rows'>,
  rows: Matrix,
  access: Access,
  signer: KeyPair,
  random: Random
): Signed<SlotRecord> {
  const bound = { ...fields, v: 1 as const, signer: signer.publicKey }
  return recordFormat.sign(
    { ...bound, rows: seal(access.rowsKey, Buffer.concat(rows), toCbor(boundFields, bound), random) },
    signer
  )
}

/** The slot's rows, or nothing if its signer sealed anything else. */
export function openRows(record: SlotRecord, access: Access, code: Code): Matrix | undefined {
  const bytes = unseal(access.rowsKey, record.rows, toCbor(boundFields, record))
  return bytes?.length === code.spec.alpha * code.sourceRows
    ? splitRows(new Uint8Array(bytes), code.spec.alpha)
    : undefined
}

/** Orders the records of one slot: positive if `a` supersedes `b`. */
export function compareRecords(a: Signed<SlotRecord>, b: Signed<SlotRecord>): number {
  return (
    a.value.epoch - b.value.epoch ||
    a.value.generation - b.value.generation ||
    compare(Buffer.from(shareIdOf(a)), Buffer.from(shareIdOf(b)))
  )
}
