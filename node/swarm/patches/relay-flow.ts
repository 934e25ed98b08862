import { setMaxListeners } from 'node:events'
import { RELAY_V2_HOP_CODEC, RELAY_V2_STOP_CODEC, type CircuitRelayService } from '@libp2p/circuit-relay-v2'
import type { Libp2p, PeerId, Stream } from '@libp2p/interface'
import type { RateLimit } from '../../base/rate-limit.ts'

/** Through one relay: from one peer, and to one peer. */
export const CIRCUITS_PER_CONNECTION = 256
const BACKLOG_BYTES = 1024 * 1024

/** Each circuit to a peer listens to its reservation, and Node would warn of a leak at the tenth. */
function expectManyCircuits(node: Libp2p, target: PeerId): void {
  const reservation = (node.services.relay as CircuitRelayService | undefined)?.reservations.get(target)
  if (reservation !== undefined) setMaxListeners(0, reservation.signal)
}

/**
 * libp2p's relay queues without limit whatever one side sends faster than the other takes it. This pauses the
 * sender instead, and holds relayed traffic to the upload limit.
 */
export function boundRelaying(node: Libp2p, upload: RateLimit): void {
  // The relay sends on the very objects that it received, which is what ties a circuit's two streams together.
  const onForwarded = new WeakMap<object, () => void>()

  function bound(stream: Stream): void {
    let backlog = 0
    let notBefore = 0
    let timer: NodeJS.Timeout | undefined
    let resuming = false
    const review = (): void => {
      const waitMs = notBefore - performance.now()
      if (waitMs > 0)
        timer ??= setTimeout(() => {
          timer = undefined
          review()
        }, waitMs).unref()
      const hold = backlog > BACKLOG_BYTES || waitMs > 0
      if (resuming || stream.status !== 'open' || stream.readStatus !== (hold ? 'readable' : 'paused')) return
      if (hold) return stream.pause()
      resuming = true
      stream.resume()
      resuming = false
    }
    stream.addEventListener('message', ({ data }) => {
      const bytes = data.byteLength
      backlog += bytes
      notBefore = performance.now() + upload.book(bytes)
      onForwarded.set(data, () => {
        backlog -= bytes
        queueMicrotask(review)
      })
      review()
    })
    const send = stream.send.bind(stream)
    stream.send = data => {
      onForwarded.get(data)?.()
      return send(data)
    }
  }

  for (const [protocol, direction] of [
    [RELAY_V2_HOP_CODEC, 'inbound'],
    [RELAY_V2_STOP_CODEC, 'outbound']
  ]) {
    node.use(protocol, (stream, connection, next) => {
      expectManyCircuits(node, connection.remotePeer)
      // A listener would take what has arrived already away from the relay's own, which comes later.
      const listen = stream.addEventListener.bind(stream)
      if (stream.direction === direction) {
        stream.addEventListener = (...args: Parameters<typeof listen>) => {
          listen(...args)
          if (args[0] !== 'message') return
          stream.addEventListener = listen
          bound(stream)
        }
      }
      next(stream, connection)
    })
  }
}
