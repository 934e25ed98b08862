// Bytes sealed to a public key: X25519 with a key that is used once, HKDF-SHA-256 and AES-256-GCM.
import { createPrivateKey, createPublicKey, diffieHellman, type KeyObject } from 'node:crypto'
import { LRUCache } from 'lru-cache'
import type { Random } from '../coding/random.ts'
import { fromHex, toHex } from './bytes.ts'
import { deriveKey } from './keys.ts'
import { seal, unseal } from './seal.ts'

const KEY_BYTES = 32
const PKCS8_X25519 = fromHex('302e020100300506032b656e04220420')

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

function sharedKey(shared: Uint8Array, sender: Uint8Array, receiver: Uint8Array): Uint8Array {
  return deriveKey(shared, 'keeper-seal', Buffer.concat([sender, receiver]))
}

/** The public key that a card gives for a secret, in hex. */
export function boxKeyOf(secret: Uint8Array): string {
  return toHex(keyPairOf(secret).publicKey)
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

/** A card can have any 32 bytes there, and a bad one must not fail another peer's work. */
export function isBoxKey(key: string): boolean {
  return checkedKeys.memo(key)
}

export function sealBox(boxKey: string, plain: Uint8Array, context: Uint8Array, random: Random): Uint8Array {
  const [once, theirs] = [keyPairOf(random(KEY_BYTES)), fromHex(boxKey)]
  const key = sharedKey(agree(once.privateKey, theirs), once.publicKey, theirs)
  return Buffer.concat([once.publicKey, seal(key, plain, context, random)])
}

export function openBox(secret: Uint8Array, sealed: Uint8Array, context: Uint8Array): Uint8Array | undefined {
  const [mine, sender] = [keyPairOf(secret), sealed.subarray(0, KEY_BYTES)]
  if (!isBoxKey(toHex(sender))) return undefined
  return unseal(sharedKey(agree(mine.privateKey, sender), sender, mine.publicKey), sealed.subarray(KEY_BYTES), context)
}
