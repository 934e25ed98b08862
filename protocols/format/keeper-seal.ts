// An object's keys, sealed to a keeper: X25519 with a key that is used once, HKDF-SHA-256 and AES-256-GCM.
import { createPrivateKey, createPublicKey, diffieHellman, type KeyObject } from 'node:crypto'
import { LRUCache } from 'lru-cache'
import type { Random } from '../coding/random.ts'
import { fromHex, sameBytes, toHex } from './bytes.ts'
import { tagCheckOf } from './header.ts'
import { accessFromSeed, deriveKey } from './keys.ts'
import { termsOf, type Manifest } from './manifest.ts'
import { seal, unseal } from './seal.ts'
import { hashOf } from './signed.ts'

const KEY_BYTES = 32
const PKCS8_X25519 = fromHex('302e020100300506032b656e04220420')

/** Enough to audit and repair an object, but not to read it. */
export interface KeeperKeys {
  accessSeed: Uint8Array
  tagKey: Uint8Array
}

function keyPairOf(secret: Uint8Array): { privateKey: KeyObject; publicKey: Buffer } {
  const privateKey = createPrivateKey({ key: Buffer.concat([PKCS8_X25519, secret]), format: 'der', type: 'pkcs8' })
  return { privateKey, publicKey: Buffer.from(privateKey.export({ format: 'jwk' }).x ?? '', 'base64url') }
}

/** Throws for a public key of small order, with which the secret would be none. */
function agree(privateKey: KeyObject, theirs: Uint8Array): Uint8Array {
  const x = Buffer.from(theirs).toString('base64url')
  const publicKey = createPublicKey({ key: { kty: 'OKP', crv: 'X25519', x }, format: 'jwk' })
  return diffieHellman({ privateKey, publicKey })
}

function boxKey(shared: Uint8Array, sender: Uint8Array, keeper: Uint8Array): Uint8Array {
  return deriveKey(shared, 'keeper-seal', Buffer.concat([sender, keeper]))
}

function contextOf({ header }: Pick<Manifest, 'header'>, member: string): Uint8Array {
  return fromHex(hashOf(header) + member)
}

/** What a member's cards publish, in hex. */
export function keepingKeyOf(keepingSecret: Uint8Array): string {
  return toHex(keyPairOf(keepingSecret).publicKey)
}

const checkedKeys = new LRUCache<string, boolean>({
  max: 2048,
  memoMethod(key) {
    try {
      return agree(keyPairOf(new Uint8Array(KEY_BYTES)).privateKey, fromHex(key)).length > 0
    } catch {
      return false
    }
  }
})

/** A card can have any 32 bytes there, and a bad one must not fail another member's `put`. */
export function isKeepingKey(key: string): boolean {
  return checkedKeys.memo(key)
}

export function sealForKeeper(
  { manifest, accessSeed, tagKey }: KeeperKeys & { manifest: Pick<Manifest, 'header'> },
  { member, keepingKey }: { member: string; keepingKey: string },
  random: Random
): Uint8Array {
  const [once, theirs] = [keyPairOf(random(KEY_BYTES)), fromHex(keepingKey)]
  const key = boxKey(agree(once.privateKey, theirs), once.publicKey, theirs)
  const sealed = seal(key, Buffer.concat([accessSeed, tagKey]), contextOf(manifest, member), random)
  return Buffer.concat([once.publicKey, sealed])
}

/** Undefined unless the grant has keys for this member, they open, and they are the object's. */
export function openAsKeeper(manifest: Manifest, member: string, keepingSecret: Uint8Array): KeeperKeys | undefined {
  const { sealed } = termsOf(manifest, member)
  if (sealed === undefined) return undefined
  const [mine, sender] = [keyPairOf(keepingSecret), sealed.subarray(0, KEY_BYTES)]
  if (!isKeepingKey(toHex(sender))) return undefined
  const key = boxKey(agree(mine.privateKey, sender), sender, mine.publicKey)
  const plain = unseal(key, sealed.subarray(KEY_BYTES), contextOf(manifest, member))
  if (plain === undefined) return undefined
  const [accessSeed, tagKey] = [plain.subarray(0, KEY_BYTES), plain.subarray(KEY_BYTES)]
  const { locator, tagCheck } = manifest.header.value
  const areRight = accessFromSeed(accessSeed).locator === locator && sameBytes(tagCheckOf(tagKey), tagCheck)
  return areRight ? { accessSeed, tagKey } : undefined
}
