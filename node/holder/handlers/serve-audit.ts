import { auditAnswer, auditRequest, CHALLENGES_PER_STREAM, type AuditAnswer } from '../../../protocols/wire/audit.ts'
import { refusalOf } from '../../../protocols/wire/protocol.ts'
import type { Handler } from '../../swarm/streams/transport.ts'
import type { HolderContext } from './holder-context.ts'
import { requestedShare } from '../disk/holdings.ts'
import { prove } from './prove.ts'

/** A share that is not here is an answer, so that the stream goes on to the next. */
function absenceOf(error: unknown): AuditAnswer {
  const reason = refusalOf(error)
  if (reason === 'lost' || reason === 'stale') return reason
  if (reason === 'deleted') return 'lost'
  throw error
}

export function serveAudit({ holdings }: HolderContext): Handler {
  return async (channel, caller) => {
    for await (const request of channel.messages(auditRequest, CHALLENGES_PER_STREAM)) {
      const proof = holdings.withShare<AuditAnswer>(requestedShare(request, caller.peer), async (share, info) => {
        // Damage found once is owned up to every time, whichever blocks are challenged.
        return info.damaged ? 'lost' : await prove(channel, share, request.challenge)
      })
      await channel.send(auditAnswer, await channel.whileWorking(proof.catch(absenceOf)))
    }
  }
}
