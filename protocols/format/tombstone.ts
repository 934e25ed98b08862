import { z } from 'zod'
import { lenient, version1 } from './cbor.ts'
import { objectKeySchema, type ObjectKey } from './header.ts'
import { signedFormat, type Signed } from './signed.ts'

/** The owner's order to delete an object. Holders keep it, so that one who was away cannot bring the object back. */
export type Tombstone = Signed<
  ObjectKey & {
    v: 1
    /** Only this copy goes: the object lives on in one of another width. */
    widened?: true
  }
>

export const tombstoneFormat = signedFormat<Tombstone['value']>(
  'tombstone',
  objectKeySchema.extend({ v: version1, widened: lenient(z.literal(true)) }),
  256
)

export function isTombstoneOf(tombstone: Tombstone, { locator, owner }: ObjectKey): boolean {
  return (
    tombstone.value.locator === locator &&
    tombstone.value.owner === owner &&
    tombstoneFormat.isSignedBy(tombstone, owner)
  )
}

/** Of two for one object, the one that ends every copy. */
export function stronger(known: Tombstone | undefined, other: Tombstone): Tombstone {
  return known === undefined || (known.value.widened && !other.value.widened) ? other : known
}
