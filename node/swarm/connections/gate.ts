import type {
  ConnectionEncrypter,
  MessageStream,
  MultiaddrConnection,
  SecureConnectionOptions,
  SecuredConnection
} from '@libp2p/interface'
import { noise, type NoiseComponents } from '@libp2p/noise'
import { lpStream, type AbstractMessageStream } from '@libp2p/utils'
import type { z } from 'zod'
import { fromCbor, toCbor } from '../../../protocols/format/cbor.ts'
import { accountOf, identityOf, WIRE_LEVEL, type Card, type Identity } from '../../../protocols/format/credential.ts'
import {
  ADMIT_ID,
  answer,
  claimAnswer,
  claimFormat,
  greeting,
  MAX_GREETING_BYTES,
  opening,
  type ClaimAnswer,
  type Denial
} from '../../../protocols/wire/admit.ts'
import { ignore, type Log } from '../../base/environment.ts'
import { UNLIMITED_BYTES, type RateLimit } from '../../base/rate-limit.ts'
import { atMost } from '../../base/waiting.ts'
import { isRelayed } from '../membership/addresses.ts'
import type { Invitations } from '../membership/invitations.ts'
import type { Roster } from '../membership/roster.ts'
import { shortLength, unguard } from '../patches/prefix-guard.ts'
import { batchWrites, leanDecryption } from '../patches/tuning.ts'
import { boundUnsent } from '../patches/yamux-bounds.ts'
import type { Gate } from './connections.ts'

/** Given to a dial's `onProgress` once the listener has proved who it is, and before it is asked for admission. */
export const AUTHENTICATED = 'weft:authenticated'

const CONNECTIONS_PER_ACCOUNT = 64
/** A stolen machine must not use up its member's, or the one that is to retire it could not connect. */
const CONNECTIONS_PER_MACHINE = 16
/** A connection is dropped after this many checks in a row without a byte. Yamux pings more often than that. */
const SILENT_CHECKS = 3

/** libp2p hands the options of a dial on to its handshake. */
interface ProgressOptions {
  onProgress?: (event: { type: string }) => void
}

interface Admitted {
  identity: Identity
  silentChecks: number
}

/** The only way in: secures a connection, and lets it live only while the peer behind it is admitted. */
export class NoiseGate implements Gate {
  /** As they crossed the socket after the handshake. */
  readonly traffic = { bytesIn: 0, bytesOut: 0 }
  denial?: Denial
  readonly inviteDisputedBy = new Set<string>()
  readonly #roster: Roster
  readonly #invitations: Invitations
  readonly #ownCard: () => Card
  readonly #log: Log
  readonly #download: RateLimit
  readonly #admitted = new Map<MessageStream, Admitted>()

  constructor(roster: Roster, invitations: Invitations, ownCard: () => Card, download: RateLimit, log: Log) {
    this.#download = download
    this.#roster = roster
    this.#invitations = invitations
    this.#ownCard = ownCard
    this.#log = log
    const dropShutOut = (): void => this.#drop(entry => roster.isShutOut(entry.identity))
    roster.on('decree', dropShutOut).on('retirement', dropShutOut)
  }

  identityOf(peer: string): Identity | undefined {
    for (const { identity } of this.#admitted.values()) if (identity.peer === peer) return identity
    return undefined
  }

  /** Counts bytes, not pings, so that a saturated link is not taken for a dead one. */
  dropSilent(): void {
    this.#drop(entry => ++entry.silentChecks > SILENT_CHECKS)
  }

  encrypter(components: NoiseComponents): ConnectionEncrypter {
    const inner = noise()(components)
    return {
      protocol: ADMIT_ID,
      secureOutbound: async (raw, options) =>
        await this.#swapCards(raw, await inner.secureOutbound(unguard(raw), options), 'dialler', options),
      secureInbound: async (raw, options) =>
        await this.#swapCards(raw, await inner.secureInbound(unguard(raw), options), 'listener', options)
    }
  }

  async #swapCards(
    raw: MessageStream,
    secured: SecuredConnection,
    side: 'dialler' | 'listener',
    options?: SecureConnectionOptions
  ): Promise<SecuredConnection> {
    const peer = secured.remotePeer.toString()
    // Otherwise a negotiation would follow, which no guard watches.
    if (secured.streamMuxer === undefined) throw new Error('the handshake named no multiplexer')
    const frames = lpStream(secured.connection, { maxDataLength: MAX_GREETING_BYTES, lengthDecoder: shortLength })
    const write = async <T>(schema: z.ZodType<T>, value: T): Promise<void> => {
      await frames.write(toCbor(schema, value), options)
    }
    const read = async <T>(schema: z.ZodType<T>): Promise<T> =>
      fromCbor(schema, (await frames.read(options)).subarray(), 'greeting')
    const swarm = this.#roster.swarm.id

    if (side === 'dialler') {
      ;(options as ProgressOptions | undefined)?.onProgress?.({ type: AUTHENTICATED })
      options?.signal?.throwIfAborted()
      await write(greeting, { swarm, card: this.#ownCard() })
    }
    const theirs = side === 'dialler' ? await read(answer) : await read(opening)
    // The dialler hangs up once it has read the answer. A reset from here could overtake it.
    const hungUp = (): Promise<void> => atMost(2000, frames.read(options).then(ignore))
    if ('claim' in theirs) {
      await write(claimAnswer, { ...this.#answerClaim(theirs.claim, peer), level: WIRE_LEVEL })
      await hungUp()
      throw new Error('not admitted: it only made a claim')
    }
    if ('denied' in theirs) {
      if (theirs.denied === 'invite-used') this.inviteDisputedBy.add(peer)
      if (theirs.by !== undefined) await this.#judge(theirs.by, peer)
      if (theirs.denied !== 'other-swarm' && theirs.denied !== 'other-release') this.denial = theirs.denied
      throw new Error(`turned away: ${theirs.denied}`)
    }
    const denied = 'swarm' in theirs && theirs.swarm !== swarm ? 'other-swarm' : await this.#judge(theirs.card, peer)
    if (denied !== undefined) {
      this.#log.debug({ peer, denied }, 'turned a peer away')
      if (side === 'listener') {
        await write(answer, { denied, by: denied === 'other-release' ? this.#ownCard() : undefined })
        await hungUp()
      }
      throw new Error(`not admitted: ${denied}`)
    }
    if (side === 'listener') await write(answer, { card: this.#ownCard() })
    else this.denial = undefined
    this.inviteDisputedBy.delete(peer)
    this.#watch(raw, identityOf(theirs.card.value.credential))
    batchWrites(raw)
    boundUnsent(raw, secured.connection)
    leanDecryption(secured.connection)
    return { ...secured, connection: frames.unwrap() }
  }

  #answerClaim(statement: z.infer<typeof claimFormat.schema>, peer: string): ClaimAnswer {
    const { swarm, key, from, to } = statement.value
    const me = identityOf(this.#ownCard().value.credential).peer
    const isForThisConnection = swarm === this.#roster.swarm.id && from === peer && to === me
    return isForThisConnection && claimFormat.isSignedBy(statement, key)
      ? this.#invitations.answerFor(key)
      : { denied: 'unknown' }
  }

  async #judge(card: Card, peer: string): Promise<Denial | undefined> {
    const identity = identityOf(card.value.credential)
    if (identity.peer !== peer) return 'not-invited'
    const denied = await this.#roster.admit(card, true)
    const open = [...this.#admitted.values()].filter(entry => accountOf(entry.identity) === accountOf(identity))
    const own = open.filter(entry => entry.identity.peer === peer)
    const isFull = open.length >= CONNECTIONS_PER_ACCOUNT || own.length >= CONNECTIONS_PER_MACHINE
    return denied ?? (isFull ? 'too-many-peers' : undefined)
  }

  #watch(raw: MessageStream, identity: Identity): void {
    if (raw.status !== 'open' || this.#roster.isShutOut(identity))
      throw new Error('the connection ended during admission')
    const entry = { identity, silentChecks: 0 }
    this.#admitted.set(raw, entry)
    raw.addEventListener('close', () => this.#admitted.delete(raw))
    raw.addEventListener('message', () => {
      entry.silentChecks = 0
    })
    // A relayed connection's bytes are counted on the connection to its relay.
    if (!isRelayed((raw as MultiaddrConnection).remoteAddr.toString())) this.#meter(raw as AbstractMessageStream)
  }

  #meter(raw: AbstractMessageStream): void {
    raw.addEventListener('message', ({ data }) => {
      this.traffic.bytesIn += data.byteLength
      const waitMs = this.#download.book(data.byteLength)
      if (waitMs === 0 || data.byteLength < UNLIMITED_BYTES || raw.readStatus !== 'readable') return
      raw.pause()
      setTimeout(() => {
        if (raw.readStatus === 'paused') raw.resume()
      }, waitMs).unref()
    })
    const send = raw.send.bind(raw)
    raw.send = data => {
      this.traffic.bytesOut += data.byteLength
      return send(data)
    }
  }

  #drop(unwanted: (entry: Admitted) => boolean): void {
    for (const [raw, entry] of this.#admitted) if (unwanted(entry)) raw.abort(new Error('dropped'))
  }
}
