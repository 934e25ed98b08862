// An object's keys, sealed to a keeper.
import type { Random } from '../coding/random.ts'
import { openBox, sealBox } from './box.ts'
import { fromHex, sameBytes } from './bytes.ts'
import { tagCheckOf } from './header.ts'
import { accessFromSeed } from './keys.ts'
import { termsOf, type Manifest } from './manifest.ts'
import { hashOf } from './signed.ts'

const KEY_BYTES = 32

/** Enough to audit and repair an object, but not to read it. */
export interface KeeperKeys {
  accessSeed: Uint8Array
  tagKey: Uint8Array
}

function contextOf({ header }: Pick<Manifest, 'header'>, member: string): Uint8Array {
  return fromHex(hashOf(header) + member)
}

export function sealForKeeper(
  { manifest, accessSeed, tagKey }: KeeperKeys & { manifest: Pick<Manifest, 'header'> },
  { member, keepingKey }: { member: string; keepingKey: string },
  random: Random
): Uint8Array {
  return sealBox(keepingKey, Buffer.concat([accessSeed, tagKey]), contextOf(manifest, member), random)
}

/** Undefined unless the grant has keys for this member, they open, and they are the object's. */
export function openAsKeeper(manifest: Manifest, member: string, keepingSecret: Uint8Array): KeeperKeys | undefined {
  const { sealed } = termsOf(manifest, member)
  const plain = sealed && openBox(keepingSecret, sealed, contextOf(manifest, member))
  if (plain === undefined) return undefined
  const [accessSeed, tagKey] = [plain.subarray(0, KEY_BYTES), plain.subarray(KEY_BYTES)]
  const { locator, tagCheck } = manifest.header.value
  const areRight = accessFromSeed(accessSeed).locator === locator && sameBytes(tagCheckOf(tagKey), tagCheck)
  return areRight ? { accessSeed, tagKey } : undefined
}
