import { proveAccess } from '../../protocols/format/access-proof.ts'
import { shareNameOf } from '../../protocols/format/manifest.ts'
import { makeChallenge, proofMs } from '../../protocols/integrity/challenge.ts'
import { AUDIT, auditRequest } from '../../protocols/wire/audit.ts'
import type { Outcome } from '../contract/results.ts'
import type { Context } from '../objects/context.ts'
import type { KeptObject } from '../objects/kept-object.ts'
import { absenceFor } from '../objects/share-link.ts'
import { converse } from '../swarm/transport.ts'

export type Depth = 'sampled' | 'full'

/** Only a proof that fails its tags is a lie. Whatever else goes wrong, the holder has claimed nothing. */
export async function challengeShare (context: Context, object: KeptObject, slot: number, depth: Depth): Promise<Outcome> {
  const rows = object.rowsOf([slot]).get(slot)
  if (rows === undefined) return 'lost'
  const { owner, share } = shareNameOf(object.manifest, slot)
  const challenge = makeChallenge(depth, context.random)
  const proof = await converse(context.transport, object.manifest.records[slot].value.peer, AUDIT, context.signal, async channel => {
    await channel.send(auditRequest, { proof: proveAccess(object.access, context.me.peer), owner, slot, share, challenge })
    return await channel.receiveBulk({ waitMs: proofMs(challenge, object.layout) })
  }).catch(absenceFor)
  context.signal.throwIfAborted()
  if (typeof proof === 'string') return proof
  return await object.accepts(challenge, rows, proof, context.signal) ? 'ok' : 'lied'
}
