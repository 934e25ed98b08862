import { multiplyRows } from '../../../protocols/coding/kernel.ts'
import { done, Refusal } from '../../../protocols/wire/protocol.ts'
import { pieceRequest, shareRequest } from '../../../protocols/wire/read.ts'
import type { Handler } from '../../swarm/streams/transport.ts'
import type { HolderContext } from './holder-context.ts'
import { requestedShare } from '../disk/holdings.ts'

export function serveRead({ holdings }: HolderContext): Handler {
  return async (channel, caller) => {
    await holdings.withShare(requestedShare(await channel.receive(shareRequest), caller.peer), async share => {
      const { segments, code } = share.layout
      // A read may come back to a segment, but one stream is not an endless tap.
      for await (const { segment, fragments, mix } of channel.messages(pieceRequest, 8 * segments + 1024, {
        idleMs: 60_000,
        waitMs: 30 * 60_000
      })) {
        if (
          segment >= segments ||
          fragments.some((fragment, i) => fragment >= code.spec.alpha || fragment <= (fragments[i - 1] ?? -1))
        )
          throw new Refusal('malformed')
        if ((mix?.length ?? fragments.length) !== fragments.length) throw new Refusal('malformed')
        const found = await share.readFragments(segment, fragments)
        if (found === undefined) await channel.send(done, {})
        else await channel.sendBulk(...(mix === undefined ? found : [multiplyRows([mix], found)]))
      }
    })
  }
}
