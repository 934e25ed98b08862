import { setTimeout as sleep } from 'node:timers/promises'
import type { Stream } from '@libp2p/interface'
import type { z } from 'zod'
import { messageOf, WeftError } from '../../../protocols/errors.ts'
import { accountOf, type Identity } from '../../../protocols/format/credential.ts'
import { Refusal, type Protocol, type RefusalReason } from '../../../protocols/wire/protocol.ts'
import type { Log } from '../../base/environment.ts'
import { UNLIMITED_BYTES, type RateLimit } from '../../base/rate-limit.ts'
import { onAbort, within } from '../../base/waiting.ts'
import { Channel } from './channel.ts'
import type { Streams } from '../connections/connections.ts'
import { loopbackPair } from './loopback.ts'

const OPEN_MS = 30_000
/** Of one protocol, from everyone together. No account's allowance is more than a quarter. */
const STREAMS_PER_PROTOCOL = 1024
/** A machine gets this many although its member's are used up, so that a stolen one cannot keep its retirement out. */
const STREAMS_FOR_EACH_MACHINE = 2

/** Serves one stream, which is closed when it returns. Throwing a `Refusal` tells the caller why not. */
export type Handler = (channel: Channel, caller: Identity) => Promise<void>

/** Streams to and from admitted peers, this one included. */
export interface Transport {
  /** The channel is aborted with `signal`. The caller closes it. */
  open: (peer: string, protocol: Protocol, signal: AbortSignal) => Promise<Channel>
  handle: (protocol: Protocol, handler: Handler) => Promise<void>
}

/** For work that only talks to the peers that it is given. */
export interface Caller {
  transport: Transport
  /** Aborts when the caller gives up, the operation ends or the peer stops. */
  signal: AbortSignal
}

/** Work on many objects, which waits only once for each peer that does not answer. */
export type Round<Context = Caller> = Context & {
  /** The peers that have failed to answer so far. */
  silent: Set<string>
}

export function startRound<Context extends Caller>(context: Context, silent: Iterable<string> = []): Round<Context> {
  return { ...context, silent: new Set(silent) }
}

/** Runs one conversation, and cleans up its stream however it ends. */
export async function converse<T>(
  transport: Transport,
  peer: string,
  protocol: Protocol,
  signal: AbortSignal,
  talk: (channel: Channel) => Promise<T>
): Promise<T> {
  const channel = await transport.open(peer, protocol, signal)
  try {
    const result = await talk(channel)
    channel.close()
    return result
  } catch (error) {
    channel.abort(error as Error)
    throw error
  }
}

/** One message and its answer. */
export async function ask<Q, A>(channel: Channel, question: z.ZodType<Q>, value: Q, answer: z.ZodType<A>): Promise<A> {
  await channel.send(question, value)
  return await channel.receive(answer)
}

/** A transport that also counts the frame bytes on every channel that is opened through it. */
export function metered(transport: Transport): Transport & { bytesIn: () => number; bytes: () => number } {
  const total = { bytesIn: 0, bytesOut: 0 }
  return {
    handle: async (protocol, handler) => {
      await transport.handle(protocol, handler)
    },
    async open(peer, protocol, signal) {
      const channel = await transport.open(peer, protocol, signal)
      channel.meters.push(total)
      return channel
    },
    bytesIn: () => total.bytesIn,
    bytes: () => total.bytesIn + total.bytesOut
  }
}

export class StreamTransport implements Transport {
  readonly #streams: Streams
  readonly #me: Identity
  readonly #log: Log
  readonly #upload: RateLimit
  readonly #handlers = new Map<string, Handler>()
  readonly #serving = new Map<Channel, Promise<void>>()
  readonly #counts = new Map<string, number>()
  #stopped = false

  constructor(streams: Streams, me: Identity, upload: RateLimit, log: Log) {
    this.#upload = upload
    this.#streams = streams
    this.#me = me
    this.#log = log
  }

  async open(peer: string, protocol: Protocol, signal: AbortSignal): Promise<Channel> {
    const stream =
      peer === this.#me.peer
        ? this.#openLocal(protocol)
        : await within(OPEN_MS, signal, opening => this.#streams.open(peer, protocol.id, opening))
    const channel = this.#channelOn(stream, protocol, peer)
    stream.addEventListener(
      'close',
      onAbort(signal, () => {
        if (!channel.closing) channel.abort(signal.reason as Error)
      })
    )
    return channel
  }

  async handle(protocol: Protocol, handler: Handler): Promise<void> {
    this.#handlers.set(protocol.id, handler)
    await this.#streams.listen(protocol.id, (stream, caller) => this.#serve(stream, protocol, caller))
  }

  /** Cuts every stream that is being served, and waits for its handler to clean up. */
  async stop(): Promise<void> {
    this.#stopped = true
    for (const channel of this.#serving.keys()) channel.abort(new Error('the peer is stopping'))
    await Promise.all(this.#serving.values())
  }

  #channelOn(stream: Stream, protocol: Protocol, peer: string | undefined): Channel {
    const rate = peer === this.#me.peer ? 0 : this.#upload.bytesPerSecond()
    // Under a tight limit, many streams take turns, and each must be heard from before the other side gives up.
    const channel = new Channel(stream, protocol, rate === 0 ? undefined : Math.floor(rate / 8))
    if (peer !== this.#me.peer) {
      channel.pacers.push(bytes => {
        const waitMs = this.#upload.book(bytes)
        return waitMs > 0 && bytes >= UNLIMITED_BYTES ? sleep(waitMs) : undefined
      })
    }
    return channel
  }

  #openLocal(protocol: Protocol): Stream {
    const [outbound, inbound] = loopbackPair()
    this.#serve(inbound, protocol, this.#me)
    return outbound
  }

  #serve(stream: Stream, protocol: Protocol, caller: Identity | undefined): void {
    const channel = this.#channelOn(stream, protocol, caller?.peer)
    const handler = this.#handlers.get(protocol.id)
    if (handler === undefined || this.#stopped) return channel.close('unavailable')
    if (caller === undefined || (caller.role === 'reader' && !protocol.openToReaders))
      return channel.close('not-allowed')
    const account = `${protocol.id} ${accountOf(caller)}`
    const machine = `${protocol.id} ${caller.peer}`
    const assured = caller.role === 'member' ? Math.min(STREAMS_FOR_EACH_MACHINE, protocol.streamsPerAccount) : 0
    const isUsedUp = this.#count(account, 0) >= protocol.streamsPerAccount && this.#count(machine, 0) >= assured
    if (isUsedUp || this.#count(protocol.id, 0) >= STREAMS_PER_PROTOCOL) return channel.close('busy')

    for (const key of [machine, account, protocol.id]) this.#count(key, 1)
    this.#serving.set(
      channel,
      handler(channel, caller)
        .then(
          () => undefined,
          (error: unknown) => {
            this.#log.debug({ protocol: protocol.id, peer: caller.peer, error: messageOf(error) }, 'a request failed')
            return reasonFor(error)
          }
        )
        .then(refusal => {
          channel.close(refusal)
          this.#serving.delete(channel)
          for (const key of [machine, account, protocol.id]) this.#count(key, -1)
        })
    )
  }

  #count(key: string, change: number): number {
    const count = (this.#counts.get(key) ?? 0) + change
    if (count === 0) this.#counts.delete(key)
    else this.#counts.set(key, count)
    return count
  }
}

function reasonFor(error: unknown): RefusalReason {
  if (error instanceof Refusal) return error.reason
  if (!(error instanceof WeftError)) return 'unavailable'
  if (error.code === 'no-space') return 'no-space'
  return ['bad-format', 'bad-code', 'newer-format'].includes(error.code) ? 'malformed' : 'unavailable'
}
