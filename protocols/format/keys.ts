import { createPrivateKey, createPublicKey, hkdfSync, sign, verify, type KeyObject } from 'node:crypto'
import { LRUCache } from 'lru-cache'
import type { Random } from '../coding/random.ts'
import { asBuffer, fromHex, sameBytes, sha256, toHex } from './bytes.ts'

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

export interface EraSecret {
  readonly era: number
  readonly secret: Uint8Array
}

/** The keys of formats 1 and 2, which come straight from the recovery key. A machine has those that it was given. */
export interface EarlierKeys {
  readonly noteKey: Uint8Array
  readonly keepingSecret: Uint8Array
  tagKey: (nonce: Uint8Array) => Uint8Array | undefined
  vaultSecret: (vaultId: Uint8Array) => Uint8Array | undefined
}

/** What a member's other keys follow from. A machine's change with each retirement, so keep none of the fields. */
export interface KeySource {
  /** Names the member. It also signs as owner and keeper, each under its own label. */
  readonly member: KeyPair
  /** For opening. Newest first, and never empty. Two retirements at once can give one era two. */
  readonly eraSecrets: readonly EraSecret[]
  /** For sealing. Throws if a retired machine may know the newest secret that is here. */
  currentEra: () => EraSecret
  readonly earlier: EarlierKeys
}

export interface MemberKeys extends KeySource {
  /** Seals the owner's note in a new header. */
  readonly noteKey: Uint8Array
  readonly noteKeys: readonly Uint8Array[]
  /** Opens the keys of the objects that the member is asked to keep for others. It signs nothing. */
  readonly keepingSecret: Uint8Array
  readonly keepingSecrets: readonly Uint8Array[]
  /** For a new object. Readers never have a tag key, because an ID may be published. */
  tagKey: (nonce: Uint8Array) => Uint8Array
  /** Every tag key that an object with this nonce may have. */
  tagKeys: (nonce: Uint8Array) => Uint8Array[]
  /** Its end is a MAC, which shows under which era's secret the vault is. */
  newVaultId: (random: Random) => string
  /** Undefined for a vault of format 2 that is not in this machine's keyring, and for an ID that is made up. */
  vaultSecret: (vaultId: Uint8Array) => Uint8Array | undefined
}

const VAULT_NONCE_BYTES = 10
const VAULT_MAC_BYTES = 6

function vaultIdFrom(secret: Uint8Array, nonce: Uint8Array): Uint8Array {
  return Buffer.concat([nonce, deriveKey(secret, 'vault-id', nonce).subarray(0, VAULT_MAC_BYTES)])
}

/** A listing opens thousands of notes. */
const noteKeys = new WeakMap<Uint8Array, Uint8Array>()

function noteKeyOf({ secret }: EraSecret): Uint8Array {
  if (!noteKeys.has(secret)) noteKeys.set(secret, deriveKey(secret, 'note'))
  return noteKeys.get(secret) as Uint8Array
}

export function keysFrom(source: KeySource): MemberKeys {
  return {
    get member() {
      return source.member
    },
    get eraSecrets() {
      return source.eraSecrets
    },
    currentEra: () => source.currentEra(),
    earlier: source.earlier,
    get noteKey() {
      return noteKeyOf(source.currentEra())
    },
    get noteKeys() {
      return [...source.eraSecrets.map(noteKeyOf), source.earlier.noteKey]
    },
    get keepingSecret() {
      return deriveKey(source.eraSecrets[0].secret, 'keeping')
    },
    get keepingSecrets() {
      return [...source.eraSecrets.map(({ secret }) => deriveKey(secret, 'keeping')), source.earlier.keepingSecret]
    },
    tagKey: nonce => deriveKey(source.currentEra().secret, 'tags', nonce),
    tagKeys: nonce =>
      [...source.eraSecrets.map(({ secret }) => deriveKey(secret, 'tags', nonce)), source.earlier.tagKey(nonce)].filter(
        key => key !== undefined
      ),
    newVaultId: random => toHex(vaultIdFrom(source.currentEra().secret, random(VAULT_NONCE_BYTES))),
    vaultSecret(id) {
      const nonce = id.subarray(0, VAULT_NONCE_BYTES)
      const era = source.eraSecrets.find(({ secret }) => sameBytes(vaultIdFrom(secret, nonce), id))
      return era === undefined ? source.earlier.vaultSecret(id) : deriveKey(era.secret, 'vault', id)
    }
  }
}

/** Era 0 has no nonce. */
export function eraSecretFrom(recoveryKey: Uint8Array, nonce?: Uint8Array): Uint8Array {
  return deriveKey(recoveryKey, 'era', nonce)
}

/** All that follows from a recovery key and its member's retirements, oldest first. `member` is the member key itself. */
export function memberKeys(
  recoveryKey: Uint8Array,
  retirements: ReadonlyArray<{ value: { era: number; nonce?: Uint8Array } }> = []
): MemberKeys {
  const eraSecrets = [{ era: 0, nonce: undefined }, ...retirements.map(({ value }) => value)]
    .map(({ era, nonce }) => ({ era, secret: eraSecretFrom(recoveryKey, nonce) }))
    .reverse()
  return keysFrom({
    member: keyPairFromSeed(deriveKey(recoveryKey, 'member')),
    eraSecrets,
    currentEra: () => eraSecrets[0],
    earlier: {
      noteKey: deriveKey(recoveryKey, 'note'),
      keepingSecret: deriveKey(recoveryKey, 'keeping'),
      tagKey: nonce => deriveKey(recoveryKey, 'tags', nonce),
      vaultSecret: vaultId => deriveKey(recoveryKey, 'vault', vaultId)
    }
  })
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
