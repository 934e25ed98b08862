import { z } from 'zod'
import { bytesOf, hex32 } from './cbor.ts'
import { locatorOf, verifySignature, type Access } from './keys.ts'

/** Shows that a peer knows an object's access key. It names that peer, so a holder who sees it cannot reuse it. */
export interface AccessProof {
  key: string
  signature: Uint8Array
}

export const accessProofSchema: z.ZodType<AccessProof> = z.object({ key: hex32, signature: bytesOf(64) })

function statement(peer: string): Uint8Array {
  return Buffer.from(`weft/1/access\0${peer}`)
}

export function proveAccess(access: Access, peer: string): AccessProof {
  return { key: access.key.publicKey, signature: access.key.sign(statement(peer)) }
}

/** The locator that `peer` has shown access to, if any. */
export function provenLocator(proof: AccessProof, peer: string): string | undefined {
  return verifySignature(proof.key, statement(peer), proof.signature) ? locatorOf(proof.key) : undefined
}
