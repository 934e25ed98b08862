import { code as DAG_CBOR } from '@ipld/dag-cbor'
import { CID } from 'multiformats/cid'
import { create as multihash } from 'multiformats/hashes/digest'
import { WeftError } from '../errors.ts'
import { sameBytes, sha256 } from './bytes.ts'
import { accessFromSeed, deriveKey, type Access } from './keys.ts'
import { fromPasted, toPasted } from './pasted.ts'

const SHA2_256 = 0x12
export const CID_BYTES = 36

/** The binary CID of an object's root. It is the capability to read: never log it or send it to a peer. */
export type ContentId = Uint8Array

export function cidOf(digest: Uint8Array): ContentId {
  return CID.createV1(DAG_CBOR, multihash(SHA2_256, digest)).bytes
}

export function contentIdOf(root: Uint8Array): ContentId {
  return cidOf(sha256(root))
}

export function formatContentId(id: ContentId): string {
  return toPasted('id', id)
}

export function parseContentId(text: string): ContentId {
  const id = fromPasted('id', text, CID_BYTES)
  if (!sameBytes(id, cidOf(id.subarray(-32)))) throw new WeftError('bad-id', 'That is not a content ID that Weft made.')
  return id
}

export function isContentId(text: string): boolean {
  try {
    return parseContentId(text).length > 0
  } catch {
    return false
  }
}

/** For text that others may see. The start of an ID names the object to its owner's commands, and reads nothing. */
export function withIdsCutShort(text: string): string {
  return text.replace(/(weft1[a-z0-9]{19})[a-z0-9]{20,}/g, '$1…')
}

/** Splits `HEAD[/PATH]`. Quotes and spaces at the end are part of the path, unless they stand before the head too. */
export function splitReference(text: string): { head: string; path: string } {
  const [head, ...path] = (/^[\s"'`“‘<]/.test(text) ? text.replace(/(?<![\s"'`”’>])[\s"'`”’>]+$/, '') : text).split('/')
  return { head, path: path.filter(name => name !== '' && name !== '.').join('/') }
}

export function accessOf(id: ContentId): Access {
  return accessFromSeed(deriveKey(id, 'access'))
}

export function rootKeyOf(id: ContentId): Uint8Array {
  return deriveKey(id, 'root')
}
