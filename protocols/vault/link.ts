import { z } from 'zod'
import type { Random } from '../coding/random.ts'
import { asBuffer, fromHex, toHex } from '../format/bytes.ts'
import { bytesOf, count, hex32, hexOf, malformed, version1 } from '../format/cbor.ts'
import { CID_BYTES, type ContentId } from '../format/content-id.ts'
import { fromPasted, toPasted } from '../format/pasted.ts'
import { seal, SEAL_OVERHEAD, unseal } from '../format/seal.ts'
import type { Signed } from '../format/signed.ts'
import { eraOf, machineFormat, type Warrant } from '../format/warrant.ts'

const LINK_BYTES = 32 + 16 + 6 + 32

/** Where members keep a vault's link. A vault has one slot for good, so a revocation takes no further room. */
export interface LinkAddress {
  owner: string
  slot: string
}

/** The secret that reads a vault's newest version. */
export interface Link extends LinkAddress {
  generation: number
  key: Uint8Array
}

export interface LinkStatement extends LinkAddress {
  v: 1
  /** Within an era, a higher one ends every link of a lower, whatever the sequence. */
  generation: number
  sequence: number
  at: number
  /** The version's ID, under the link's key. A revocation has none. */
  sealed?: Uint8Array
  by?: Warrant
}

export type LinkRecord = Signed<LinkStatement>

export const linkAddress = z.object({ owner: hex32, slot: hexOf(16) })
export const linkFormat = machineFormat<LinkStatement>(
  'link',
  linkAddress.extend({
    v: version1,
    generation: count.max(2 ** 48 - 1),
    sequence: count,
    at: count,
    sealed: bytesOf(CID_BYTES + SEAL_OVERHEAD).optional()
  }),
  512
)

/** Positive if `a` outranks `b`. */
export function compareLinkRecords(a: LinkRecord, b: LinkRecord): number {
  return (
    eraOf(a) - eraOf(b) ||
    a.value.generation - b.value.generation ||
    a.value.sequence - b.value.sequence ||
    Buffer.compare(a.bytes, b.bytes)
  )
}

export function sealVersionId({ key, slot }: Link, id: ContentId, random: Random): Uint8Array {
  return seal(key, id, fromHex(slot), random)
}

/** Nothing if the link has been revoked. */
export function versionIdIn({ value }: LinkRecord, { key, slot, generation }: Link): ContentId | undefined {
  if (value.generation !== generation || value.sealed === undefined) return undefined
  const id = unseal(key, value.sealed, fromHex(slot))
  if (id === undefined) throw malformed('link')
  return id
}

export function formatLink({ owner, slot, generation, key }: Link): string {
  const number = Buffer.alloc(6)
  number.writeUIntBE(generation, 0, 6)
  return toPasted('link', Buffer.concat([fromHex(owner), fromHex(slot), number, key]))
}

export function parseLink(text: string): Link {
  const bytes = asBuffer(fromPasted('link', text, LINK_BYTES))
  return {
    owner: toHex(bytes.subarray(0, 32)),
    slot: toHex(bytes.subarray(32, 48)),
    generation: bytes.readUIntBE(48, 6),
    key: bytes.subarray(54)
  }
}
