import { createHmac } from 'node:crypto'
import { seededRandom } from '../coding/random.ts'
import { GEAR_BYTES } from '../coding/kernel.ts'
import { WeftError } from '../errors.ts'
import { asBuffer, fromHex, toHex } from '../format/bytes.ts'
import { deriveKey, type MemberKeys } from '../format/keys.ts'

/** All that follows from a vault's secret. None of it is in any version. */
export class VaultKeys {
  /** Decides where files are cut, so that the sizes of chunks do not fingerprint a known file. */
  readonly gear: Uint8Array
  /** Decides where the tree is cut into pages. */
  readonly pageSalt: number
  /** Where the members keep the vault's link. */
  readonly linkSlot: string
  /** Seals journals. It serves in every era, since nobody can fetch one without its ID. */
  readonly journalKey: Uint8Array
  readonly #member: MemberKeys
  readonly #id: Uint8Array
  readonly #secret: Uint8Array
  readonly #chunks: Uint8Array

  constructor(member: MemberKeys, vaultId: string) {
    const secret = member.vaultSecret(fromHex(vaultId))
    if (secret === undefined)
      throw new WeftError('bad-key', 'This machine lacks the keys of that vault. Run `weft key mend --key FILE`.')
    this.#secret = secret
    this.journalKey = deriveKey(this.#secret, 'journals')
    this.#member = member
    this.#id = fromHex(vaultId)
    this.#chunks = deriveKey(this.#secret, 'chunks')
    this.gear = seededRandom(deriveKey(this.#secret, 'gear'))(GEAR_BYTES)
    this.pageSalt = asBuffer(deriveKey(this.#secret, 'pages')).readUInt32BE()
    this.linkSlot = toHex(deriveKey(this.#secret, 'link-slot').subarray(0, 16))
  }

  /** Seals heads and the pages of the history. */
  get historyKey(): Uint8Array {
    return deriveKey(this.#secretIn(this.#member.currentEra()), 'history')
  }

  /** Seals what a version says of the journals. */
  get foldKey(): Uint8Array {
    return deriveKey(this.#secretIn(this.#member.currentEra()), 'journals')
  }

  /** All that may open something, newest first. */
  openers(purpose: 'history' | 'journals'): Array<{ era: number; key: Uint8Array }> {
    return this.#member.eraSecrets.map(each => ({ era: each.era, key: deriveKey(this.#secretIn(each), purpose) }))
  }

  /** A retired machine has the vault's own secret, so it serves in the first era only. */
  #secretIn({ era, secret }: MemberKeys['eraSecrets'][number]): Uint8Array {
    return era === 0 ? this.#secret : deriveKey(secret, 'vault-era', this.#id)
  }

  /** A chunk's key is also its name: equal content gets the same one, within this vault only. */
  chunkKey(plain: Uint8Array): Uint8Array {
    return createHmac('sha256', this.#chunks).update(plain).digest()
  }

  /** Stands for a path without giving it away. */
  pathTag(path: Uint8Array): Buffer {
    return asBuffer(deriveKey(this.#secret, 'path', path)).subarray(0, 8)
  }

  linkKey(generation: number): Uint8Array {
    return deriveKey(this.#secretIn(this.#member.eraSecrets[0]), 'link', Buffer.from(String(generation)))
  }
}
