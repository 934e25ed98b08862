// Costs in libp2p's paths for bytes and streams, removed from the outside. None changes what goes over the wire in a way that
// a peer could mind. Each leans on a library's inner workings, so the package bundles those libraries. Each does
// nothing if it does not find what it expects, which test/node/swarm/patches/patches.test.ts would show.
import type { Socket } from 'node:net'
import type { Libp2p, MessageStream, Stream } from '@libp2p/interface'
import { Uint8ArrayList } from 'uint8arraylist'

/** A socket takes this much before it asks its writer to wait. */
export const SOCKET_BUFFER_BYTES = 512 * 1024
/** A small part of the stream's window, so a sender never runs dry for want of an update. */
const WINDOW_UPDATE_BYTES = 256 * 1024

/**
 * A Noise message reaches the socket in four parts. This sends all the parts of one turn of the event loop in one
 * system call.
 */
export function batchWrites(raw: MessageStream): void {
  const { socket } = raw as { socket?: Socket }
  if (socket === undefined) return
  const write = socket.write.bind(socket) as (bytes: Uint8Array) => boolean
  socket.write = (bytes: Uint8Array) => {
    if (socket.writableCorked === 0) {
      socket.cork()
      process.nextTick(() => {
        socket.uncork()
      })
    }
    return write(bytes)
  }
}

interface NoiseStream {
  handshake?: { decrypt: (message: Uint8ArrayList) => Uint8Array | Uint8ArrayList }
  decrypt?: (message: Uint8ArrayList) => Uint8ArrayList
  decoder?: { decode: (bytes: Uint8Array | Uint8ArrayList) => Iterable<Uint8ArrayList>; buffer?: Uint8ArrayList }
}

/** Noise copies each message into a buffer that it then does not use, and throws an error at the end of every read. */
export function leanDecryption(secured: MessageStream): void {
  const stream = secured as NoiseStream
  const { handshake, decoder } = stream
  const buffer = decoder?.buffer
  if (handshake === undefined || decoder === undefined || buffer === undefined) return
  stream.decrypt = message => new Uint8ArrayList(handshake.decrypt(message))
  decoder.decode = function* (bytes) {
    buffer.append(bytes)
    while (buffer.length >= 2) {
      const end = 2 + ((buffer.get(0) << 8) | buffer.get(1))
      if (buffer.length < end) return
      const message = buffer.sublist(2, end)
      buffer.consume(end)
      yield message
    }
  }
}

/** Yamux answers every data frame with a window update. This lets it do so only now and then. */
export function thinWindowUpdates(stream: Stream, bytesIn: () => number): void {
  const yamux = stream as { sendWindowUpdate?: () => void }
  const send = (Object.getPrototypeOf(stream) as typeof yamux).sendWindowUpdate?.bind(yamux)
  if (send === undefined) return
  let updatedAt = 0
  yamux.sendWindowUpdate = () => {
    if (bytesIn() - updatedAt < WINDOW_UPDATE_BYTES || stream.readStatus === 'paused') return
    updatedAt = bytesIn()
    send()
  }
}

/**
 * At both ends of every stream, libp2p reads and rewrites the other peer's whole record, to note the stream's protocol.
 * Only the DHT's is ever looked up there.
 */
export function skipProtocolNotes({ peerStore }: Libp2p, isUnwanted: (protocol: string) => boolean): void {
  const merge = peerStore.merge.bind(peerStore)
  peerStore.merge = async (peer, data, options) => {
    const isNote = Object.keys(data).length === 1 && data.protocols?.every(isUnwanted) === true
    // Whoever notes a protocol does not use the answer.
    return isNote ? (undefined as never) : await merge(peer, data, options)
  }
}
