import { splitRows } from '../../../protocols/coding/kernel.ts'
import type { Layout } from '../../../protocols/format/layout.ts'
import type { RepairOrder } from '../../../protocols/format/repair-order.ts'
import { HELP, helpRequest } from '../../../protocols/wire/help.ts'
import { Refusal } from '../../../protocols/wire/protocol.ts'
import { ignore } from '../../base/environment.ts'
import { childController, onAbort } from '../../base/waiting.ts'
import type { Channel } from '../../swarm/streams/channel.ts'
import type { Transport } from '../../swarm/streams/transport.ts'

export interface Helper {
  peer: string
  order: RepairOrder
}

/** One helper's fragments, segment after segment. Nothing, from then on, once the helper has failed. */
export type HelpStream = () => Promise<Uint8Array[] | undefined>

/** Opens a repair stream from each helper for the length of `use`. */
export async function withHelpStreams<T>(
  transport: Transport,
  layout: Layout,
  helpers: readonly Helper[],
  signal: AbortSignal,
  use: (streams: HelpStream[]) => Promise<T>
): Promise<T> {
  const controller = childController(signal)
  const streams = helpers.map(({ peer, order }): HelpStream => {
    const opening = transport.open(peer, HELP, controller.signal).then(async (channel): Promise<Channel> => {
      // A helper may have to wait for a slower one.
      onAbort(controller.signal, channel.keepAlive())
      await channel.send(helpRequest, { order })
      return channel
    })
    let last: Promise<unknown> = opening
    let segment = 0
    opening.catch(ignore)
    return async () => {
      const bytes = order.value.mix.length * layout.fragmentBytes(segment++)
      const next = last.then(async () => {
        const piece = await (await opening).receiveBulk()
        if (piece.length !== bytes) throw new Refusal('malformed')
        return splitRows(piece, order.value.mix.length)
      })
      last = next
      return await next.catch(() => undefined)
    }
  })
  try {
    return await use(streams)
  } finally {
    controller.abort()
  }
}
