// libp2p reads a varint length a byte at a time, and never gives up on one that does not end. Each byte then costs
// an exception, with no turn of the event loop between them, so a megabyte of 0xff would freeze the peer. These
// guards see the bytes first. Like those in tuning.ts, they lean on the inner workings of pinned libraries.
import type { ConnectionProtector, MessageStream, Stream, StreamMuxerFactory } from '@libp2p/interface'
import type { AbstractMessageStream, AbstractStreamMuxer } from '@libp2p/utils'
import type { Uint8ArrayList } from 'uint8arraylist'

/** Enough for any length below 2 MiB. */
const MAX_PREFIX_BYTES = 3
const MAX_NEGOTIATION_MESSAGES = 16
const ALWAYS_PREFIXED = /^\/(weft\/kad|ipfs\/id|libp2p\/dcutr)\b/
/** After one message, such a stream carries a relayed connection. */
const ONCE_PREFIXED = /^\/libp2p\/circuit\/relay\//

/**
 * Follows the messages on a stream for as long as they have varint lengths, and aborts it at one that is absurd.
 * A stream that starts with `exemptByte` has none.
 */
function guard(stream: AbstractMessageStream, exemptByte?: number): void {
  const onData = stream.onData.bind(stream)
  let negotiated = 0
  let afterwards = 0
  let prefix: number[] = []
  let bodyLeft = 0

  function isSound(data: Uint8Array | Uint8ArrayList): boolean {
    const { protocol = '' } = stream as Partial<Stream>
    const bytes = data.subarray()
    for (let at = 0; at < bytes.length && isPrefixed(protocol);) {
      if (bodyLeft > 0) {
        const taken = Math.min(bodyLeft, bytes.length - at)
        bodyLeft -= taken
        at += taken
      } else {
        prefix.push(bytes[at] & 0x7f)
        if (bytes[at++] >= 0x80) {
          if (prefix.length === MAX_PREFIX_BYTES) return false
          continue
        }
        bodyLeft = prefix.reduceRight((length, digit) => length * 128 + digit, 0)
        prefix = []
      }
      if (bodyLeft > 0) continue
      if (protocol !== '') afterwards++
      else if (++negotiated > MAX_NEGOTIATION_MESSAGES) return false
    }
    return true
  }

  function isPrefixed(protocol: string): boolean {
    return protocol === '' || ALWAYS_PREFIXED.test(protocol) || (afterwards === 0 && ONCE_PREFIXED.test(protocol))
  }

  const refuse = (): void => {
    stream.abort(new Error('a length prefix or a negotiation did not end'))
  }
  stream.onData = data => {
    const isFirst = negotiated === 0 && bodyLeft === 0 && prefix.length === 0
    const isExempt = isFirst && data.byteLength > 0 && data.subarray(0, 1)[0] === exemptByte
    if (isExempt || !isPrefixed((stream as Partial<Stream>).protocol ?? '')) unguard(stream)
    else if (!isSound(data)) return refuse()
    onData(data)
  }
  const { readBuffer } = stream as unknown as { readBuffer: Uint8ArrayList }
  if (isSound(readBuffer)) return
  readBuffer.consume(readBuffer.length)
  refuse()
}

export function unguard(stream: MessageStream): MessageStream {
  Reflect.deleteProperty(stream, 'onData')
  return stream
}

/** Guards a new connection, from anyone, until its security protocol is agreed and calls `unguard`. */
export const connectionGuard: ConnectionProtector = {
  async protect(connection) {
    guard(connection as AbstractMessageStream)
    return connection
  }
}

export function withGuardedStreams(factory: StreamMuxerFactory, exemptByte?: number): StreamMuxerFactory {
  return {
    protocol: factory.protocol,
    createStreamMuxer(connection) {
      const muxer = factory.createStreamMuxer(connection) as AbstractStreamMuxer
      const onRemoteStream = muxer.onRemoteStream.bind(muxer)
      const createStream = muxer.createStream.bind(muxer)
      muxer.onRemoteStream = stream => {
        guard(stream, exemptByte)
        onRemoteStream(stream)
      }
      muxer.createStream = async options => {
        const stream = await createStream(options)
        guard(stream)
        return stream
      }
      return muxer
    }
  }
}

/** For a message below 16 KiB on a stream that has no guard. A `RangeError` asks libp2p for another byte. */
export function shortLength(prefix: Uint8ArrayList): number {
  const last = prefix.get(prefix.length - 1)
  if (last >= 0x80) throw prefix.length === 1 ? new RangeError('more is due') : new Error('the length is too long')
  return prefix.length === 1 ? last : last * 128 + prefix.get(0) - 0x80
}
