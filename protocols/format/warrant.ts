// A machine signs for its member with its own key, and each such statement carries the member key's warrant for it. So a
// statement can be checked by itself, and shows which machine made it, and in which era.
//
// Each retirement starts an era. A retired machine never gets a warrant for a later one, so whatever ranks by era first
// is beyond its reach, however high it counts. Statements of formats 1 and 2 are signed by the member key itself.
import { peerIdFromString } from '@libp2p/peer-id'
import { LRUCache } from 'lru-cache'
import { z } from 'zod'
import { WeftError } from '../errors.ts'
import { toHex } from './bytes.ts'
import { count, peerIdText, version1 } from './cbor.ts'
import type { KeyPair } from './keys.ts'
import { signedFormat, type Signed, type SignedFormat } from './signed.ts'

export const MAX_ERA = 500
/** What a warrant adds to a statement, at most. */
export const WARRANT_BYTES = 160
/** A counter that must rank by era has this much room in each: over 500 years of milliseconds. */
const ERA_SPAN = 2 ** 44

export type Warrant = Signed<{ v: 1; peer: string; era: number }>

export const warrantFormat = signedFormat<Warrant['value']>(
  'warrant',
  z.object({ v: version1, peer: peerIdText, era: count.max(MAX_ERA) }),
  WARRANT_BYTES - 8
)

/** A statement that a machine may make for its member. */
export type ByMachine<T> = Signed<T & { by?: Warrant }>

/** `publicKey` is the member's. Without a warrant, `sign` must be the member key's too. */
export interface Signer extends KeyPair {
  readonly warrant?: Warrant
}

export interface MachineFormat<T> extends Omit<SignedFormat<T & { by?: Warrant }>, 'sign'> {
  sign: (value: T, signer: Signer) => ByMachine<T>
}

/** The same few warrants come with every manifest. */
const warranted = new LRUCache<string, string>({ max: 1024 })

/** The machine's public key, or undefined unless the member signed the warrant. */
function keyUnder(warrant: Warrant, member: string): string | undefined {
  const name = member + toHex(warrant.bytes)
  if (!warranted.has(name) && warrantFormat.isSignedBy(warrant, member)) {
    try {
      warranted.set(name, toHex(peerIdFromString(warrant.value.peer).publicKey?.raw as Uint8Array))
    } catch {
      return undefined
    }
  }
  return warranted.get(name)
}

/** Its `isSignedBy` takes a member. It cannot know of retirements: the roster does. */
export function machineFormat<T>(label: string, body: z.ZodObject & z.ZodType<T>, maxBytes: number): MachineFormat<T> {
  const schema = body.extend({ by: warrantFormat.schema.optional() }) as z.ZodType<T & { by?: Warrant }>
  const format = signedFormat(label, schema, maxBytes + WARRANT_BYTES)
  return {
    schema: format.schema,
    sign: (value, signer) => format.sign({ ...value, by: signer.warrant }, signer),
    isSignedBy(signed, member) {
      const key = signed.value.by === undefined ? member : keyUnder(signed.value.by, member)
      return key !== undefined && format.isSignedBy(signed, key)
    }
  }
}

/** Undefined if the member key itself signed it. */
export function machineOf({ value }: ByMachine<unknown>): string | undefined {
  return value.by?.value.peer
}

export function eraOf({ value }: ByMachine<unknown>): number {
  return value.by?.value.era ?? 0
}

export function eraOfSigner({ warrant }: Signer): number {
  return warrant?.value.era ?? 0
}

/** The lowest value of a counter in an era. A statement is valid only while its counter is below that of the next. */
export function eraStart(era: number): number {
  return era * ERA_SPAN
}

/** What a counter that follows the clock says of the time. */
export function timeIn(counter: number): number {
  return counter % ERA_SPAN
}

export function isWithinEra(counter: number, era: number): boolean {
  return counter < eraStart(era + 1)
}

/** Returns `counter` if `signer` may sign it. No honest use comes near the end of an era's range. */
export function checkedCounter(counter: number, signer: Signer): number {
  if (isWithinEra(counter, eraOfSigner(signer))) return counter
  throw new WeftError(
    'too-large',
    'Another of your machines has signed a number so high that nothing can follow it. Weft never does that, so the machine may be stolen.\n' +
      'Find it with `weft machine ls`, and lock it out with `weft machine retire NAME`.'
  )
}
