import { sha256, toHex } from '../../../protocols/format/bytes.ts'
import { FACT_ID_BYTES } from '../../../protocols/wire/sync.ts'

/** Signed statements of one kind that every peer should come to know. */
export interface FactSource {
  readonly kind: string
  /** Readers are not given these. */
  readonly membersOnly?: boolean
  all: () => Iterable<Uint8Array>
  /** Checks a fact from anyone, and keeps it if it is valid and new. Throws if it is malformed. */
  offer: (bytes: Uint8Array) => Promise<unknown>
}

const ids = new WeakMap<Uint8Array, string>()

export function factId(bytes: Uint8Array): string {
  const id = ids.get(bytes) ?? toHex(sha256(bytes).subarray(0, FACT_ID_BYTES))
  ids.set(bytes, id)
  return id
}
