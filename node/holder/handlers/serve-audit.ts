import { mayKeep } from '../../../protocols/format/manifest.ts'
import { auditRequest } from '../../../protocols/wire/audit.ts'
import { Refusal } from '../../../protocols/wire/protocol.ts'
import type { Handler } from '../../swarm/streams/transport.ts'
import type { HolderContext } from './holder-context.ts'
import { requestedShare } from '../disk/holdings.ts'
import { sendProof } from './prove.ts'

export function serveAudit({ holdings, now }: HolderContext): Handler {
  return async (channel, caller) => {
    const request = await channel.receive(auditRequest)
    await holdings.withShare(requestedShare(request, caller.peer), async (share, info) => {
      const manifest = await holdings.manifest(info)
      if (manifest !== undefined && mayKeep(manifest, caller.member)) await holdings.store.renew(info, now())
      // Damage found once is owned up to every time, whichever blocks are challenged.
      if (info.damaged) throw new Refusal('lost')
      await sendProof(channel, share, request.challenge)
    })
  }
}
