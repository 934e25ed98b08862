// A retirement locks a machine out, and starts an era whose secret that machine never learns. The secret follows from the
// recovery key and the retirement's nonce, and is sealed to each machine that stays.
import { z } from 'zod'
import type { Random } from '../coding/random.ts'
import { boxKeyOf, openBox, sealBox } from './box.ts'
import { bytesOf, bytesUpTo, count, hex32, lenient, peerIdText, version1 } from './cbor.ts'
import { deriveKey, eraSecretFrom, memberKeys } from './keys.ts'
import { memberName } from './member-name.ts'
import { signedFormat, type Signed } from './signed.ts'
import { MAX_ERA, warrantFormat, type Warrant } from './warrant.ts'

export const MAX_MACHINES = 8

/** The member key's word that a machine no longer speaks for it. It starts an era. */
export type Retirement = Signed<z.infer<typeof retirement>>
const retirement = z.object({
  v: version1,
  member: hex32,
  peer: peerIdText,
  /** What the machine was called, since its card is not passed on any more. */
  name: lenient(memberName),
  /** Its card said that the recovery key was on it. */
  hadKey: z.literal(true).optional(),
  era: count.min(1).max(MAX_ERA),
  /** With the recovery key, gives the era's secret. */
  nonce: bytesOf(16),
  at: count,
  /** For each machine that stays: its warrant for the era, and the era's secret sealed to it. */
  staying: z.array(z.object({ warrant: warrantFormat.schema, sealed: bytesUpTo(256) })).max(MAX_MACHINES)
})

export const retirementFormat = signedFormat('retirement', retirement, 4096)

/** What a machine's card gives, for eras' secrets to be sealed to. */
export function machineKeyOf(peerSeed: Uint8Array): string {
  return boxKeyOf(deriveKey(peerSeed, 'machine'))
}

/** An era counts the retirements that its signer knew, so one that it missed shows later. */
export function nextEra(known: readonly Retirement[]): number {
  return Math.max(known.length, ...known.map(({ value }) => value.era)) + 1
}

export function signRetirement(
  recoveryKey: Uint8Array,
  terms: Pick<Retirement['value'], 'peer' | 'name' | 'hadKey' | 'era' | 'at'>,
  machines: ReadonlyArray<{ peer: string; machineKey: string }>,
  random: Random
): Retirement {
  const { member } = memberKeys(recoveryKey)
  const nonce = random(16)
  const staying = machines.map(({ peer, machineKey }) => ({
    warrant: warrantFormat.sign({ v: 1, peer, era: terms.era }, member),
    sealed: sealBox(machineKey, eraSecretFrom(recoveryKey, nonce), nonce, random)
  }))
  return retirementFormat.sign({ v: 1, member: member.publicKey, ...terms, nonce, staying }, member)
}

/** Undefined if its signer did not know of this machine. */
export function openRetirement(
  { value: { nonce, staying } }: Retirement,
  peer: string,
  peerSeed: Uint8Array
): { warrant: Warrant; secret: Uint8Array } | undefined {
  const mine = staying.find(({ warrant }) => warrant.value.peer === peer)
  const secret = mine && openBox(deriveKey(peerSeed, 'machine'), mine.sealed, nonce)
  return secret && { warrant: mine.warrant, secret }
}

/**
 * Whether a retired machine may have the newest era's secret, as when two were retired at once from different machines.
 * `all` is oldest first.
 */
export function isEraExposed(all: readonly Retirement[]): boolean {
  const [before, newest] = [all.at(-2)?.value, all.at(-1)?.value]
  if (newest === undefined) return false
  const isRetired = (peer: string): boolean => all.some(({ value }) => value.peer === peer)
  return (
    newest.era < all.length ||
    newest.era === before?.era ||
    newest.staying.some(({ warrant }) => isRetired(warrant.value.peer))
  )
}
