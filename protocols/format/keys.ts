import { createPrivateKey, createPublicKey, hkdfSync, sign, verify, type KeyObject } from 'node:crypto'
import { LRUCache } from 'lru-cache'
import { asBuffer, fromHex, sha256, toHex } from './bytes.ts'

export interface KeyPair {
  /** Hex. */
  readonly publicKey: string
  sign: (message: Uint8Array) => Uint8Array
}

const PKCS8_ED25519 = fromHex('302e020100300506032b657004220420')

export function keyPairFromSeed(seed: Uint8Array): KeyPair {
  const key = createPrivateKey({ key: Buffer.concat([PKCS8_ED25519, seed]), format: 'der', type: 'pkcs8' })
  return {
    publicKey: Buffer.from(key.export({ format: 'jwk' }).x ?? '', 'base64url').toString('hex'),
    sign: message => sign(null, message, key)
  }
}

/** A manifest has a dozen signatures by one key, which need be parsed only once. */
const publicKeys = new LRUCache<string, KeyObject>({
  max: 256,
  memoMethod(hex) {
    const x = asBuffer(fromHex(hex)).toString('base64url')
    return createPublicKey({ key: { kty: 'OKP', crv: 'Ed25519', x }, format: 'jwk' })
  }
})

export function verifySignature(publicKey: string, message: Uint8Array, signature: Uint8Array): boolean {
  try {
    return verify(null, message, publicKeys.memo(publicKey), signature)
  } catch {
    return false
  }
}

/** HKDF-SHA-256 with the info `weft/1/<label>`. */
export function deriveKey(secret: Uint8Array, label: string, salt: Uint8Array = new Uint8Array(0)): Uint8Array {
  return new Uint8Array(hkdfSync('sha256', secret, salt, `weft/1/${label}`, 32))
}

/** All that follows from a recovery key. */
export interface MemberKeys {
  /** Names the member. It also signs as owner, keeper and steward, each under its own label. */
  readonly member: KeyPair
  /** Seals the owner's note in each header. */
  readonly noteKey: Uint8Array
  /** Opens the keys of the objects that the member keeps for others. It signs nothing. */
  readonly keepingSecret: Uint8Array
  /** Readers never have a tag key, because an ID may be published. */
  tagKey: (nonce: Uint8Array) => Uint8Array
  vaultSecret: (vaultId: Uint8Array) => Uint8Array
}

export function memberKeys(recoveryKey: Uint8Array): MemberKeys {
  return {
    member: keyPairFromSeed(deriveKey(recoveryKey, 'member')),
    noteKey: deriveKey(recoveryKey, 'note'),
    keepingSecret: deriveKey(recoveryKey, 'keeping'),
    tagKey: nonce => deriveKey(recoveryKey, 'tags', nonce),
    vaultSecret: vaultId => deriveKey(recoveryKey, 'vault', vaultId)
  }
}

/** Enough to find an object, fetch its fragments and know their rows, but not to decrypt it. */
export interface Access {
  readonly seed: Uint8Array
  readonly key: KeyPair
  readonly locator: string
  readonly rowsKey: Uint8Array
}

export function locatorOf(accessKey: string): string {
  return toHex(sha256(fromHex(accessKey)))
}

export function accessFromSeed(seed: Uint8Array): Access {
  const key = keyPairFromSeed(deriveKey(seed, 'access-key'))
  return { seed, key, locator: locatorOf(key.publicKey), rowsKey: deriveKey(seed, 'rows') }
}
