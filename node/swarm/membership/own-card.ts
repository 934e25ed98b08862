import { cardFormat, WIRE_LEVEL, type Card } from '../../../protocols/format/credential.ts'
import { keyPairFromSeed } from '../../../protocols/format/keys.ts'
import { machineKeyOf } from '../../../protocols/format/retirement.ts'
import { HOUR_MS } from '../../base/units.ts'
import type { StoredIdentity } from '../../repo/identity.ts'

/** A card tells the others of this peer's uptime, and that it was here while they were not. */
const CARD_MS = 12 * HOUR_MS

/** What this peer says of itself. */
export interface CardTerms {
  addresses: string[]
  name?: string
  keepingKey?: string
  keyless?: true
  wantsKeepers?: true
  left?: true
}

export function signCard(
  { credential, peerSeed }: Pick<StoredIdentity, 'credential' | 'peerSeed'>,
  terms: Omit<Card['value'], 'v' | 'credential' | 'level' | 'machineKey'>
): Card {
  const machineKey = machineKeyOf(peerSeed)
  return cardFormat.sign({ v: 1, credential, level: WIRE_LEVEL, machineKey, ...terms }, keyPairFromSeed(peerSeed))
}

/** `ageMs` is negative if the clock has been set back. The sequence cannot tell the age, since it never goes back. */
export function isOutdated({ value }: Card, terms: CardTerms, ageMs: number): boolean {
  const { addresses, name, keepingKey, keyless, wantsKeepers, left } = terms
  return (
    Math.abs(ageMs) > CARD_MS ||
    addresses.join() !== value.addresses.join() ||
    name !== value.name ||
    keepingKey !== value.keepingKey ||
    keyless !== value.keyless ||
    wantsKeepers !== value.wantsKeepers ||
    left !== value.left
  )
}

/** A name keeps the time at which it was chosen, from card to card. */
export function namedAt({ value }: Card, name: string | undefined, now: number): number | undefined {
  if (name === undefined) return undefined
  return name === value.name ? value.namedAt : now
}
