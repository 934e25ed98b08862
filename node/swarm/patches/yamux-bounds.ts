// Two queues that yamux and Noise let grow for as long as the other side likes.
import type { MessageStream, StreamMuxer, StreamMuxerFactory } from '@libp2p/interface'
import type { Uint8ArrayList } from 'uint8arraylist'

const HEADER_BYTES = 12
/** Streams wait while a connection is full, but answers to pings and to new streams do not. */
const MAX_WAITING_FRAMES = 20_000
const MAX_WAITING_BYTES = 96 * 1024 * 1024

interface Yamux {
  onData: (data: Uint8Array | Uint8ArrayList) => void
  decoder: { buffer: Uint8ArrayList }
}

/** Yamux takes a whole frame in, of up to 4 GiB, before it compares its length with the window. */
function boundFrames(muxer: StreamMuxer, windowBytes: number): void {
  const yamux = muxer as unknown as Yamux
  const onData = yamux.onData.bind(yamux)
  yamux.onData = data => {
    onData(data)
    if (yamux.decoder.buffer.byteLength > HEADER_BYTES + windowBytes) throw new Error('a frame exceeds every window')
  }
}

export function withBoundedFrames(factory: StreamMuxerFactory, windowBytes: number): StreamMuxerFactory {
  return {
    protocol: factory.protocol,
    createStreamMuxer(connection) {
      const muxer = factory.createStreamMuxer(connection)
      boundFrames(muxer, windowBytes)
      return muxer
    }
  }
}

/** Ends a connection whose other side keeps asking, and does not read the answers. */
export function boundUnsent(raw: MessageStream, secured: MessageStream): void {
  raw.maxWriteBufferLength = MAX_WAITING_BYTES
  const send = secured.send.bind(secured)
  let waiting = 0
  secured.send = data => {
    waiting = secured.writeBufferLength === 0 ? 0 : waiting + 1
    if (waiting <= MAX_WAITING_FRAMES) return send(data)
    secured.abort(new Error('the other side does not read'))
    return false
  }
}
