import { messageOf } from '../../../protocols/errors.ts'
import type { Layout } from '../../../protocols/format/layout.ts'
import { encodeManifest, type Manifest } from '../../../protocols/format/manifest.ts'
import { proofMs, type Challenge } from '../../../protocols/integrity/challenge.ts'
import { done, refusalOf } from '../../../protocols/wire/protocol.ts'
import { COMMIT_MS, STORE, storeRequest, storeStep } from '../../../protocols/wire/store.ts'
import type { Channel } from '../../swarm/streams/channel.ts'
import { ask } from '../../swarm/streams/transport.ts'
import type { Caller } from '../../swarm/streams/transport.ts'

export interface Holder {
  peer: string
  member: string
}

/** One share on its way to one peer. Unless it is committed, the peer forgets it when this is closed. */
export class SlotUpload {
  readonly slot: number
  readonly holder: Holder
  readonly channel: Channel
  /** Why the upload is over, if it is. */
  failure?: Error
  readonly #stopPulses: () => void
  #sending: Promise<void> = Promise.resolve()

  /** `manifest` is given in a repair. */
  static async open(
    { transport, signal }: Caller,
    slot: number,
    holder: Holder,
    terms: { alpha: number; expectedBytes: number; manifest?: Manifest; history?: boolean }
  ): Promise<SlotUpload> {
    const channel = await transport.open(holder.peer, STORE, signal)
    try {
      await ask(channel, storeRequest, { ...terms, manifest: terms.manifest && encodeManifest(terms.manifest) }, done)
    } catch (error) {
      channel.abort(error as Error)
      throw error
    }
    return new SlotUpload(slot, holder, channel)
  }

  private constructor(slot: number, holder: Holder, channel: Channel) {
    this.slot = slot
    this.holder = holder
    this.channel = channel
    this.#stopPulses = channel.keepAlive()
  }

  /** Waits for the piece before, and starts this one. A failure is noted, not thrown. */
  async push(piece: Uint8Array): Promise<void> {
    await this.#sending
    if (this.failure === undefined)
      this.#sending = this.channel.sendBulk(piece).catch((error: unknown) => {
        this.fail(error)
      })
  }

  async prove(challenge: Challenge, layout: Layout): Promise<Uint8Array> {
    await this.#flush()
    await this.channel.send(storeStep, { step: 'challenge', challenge })
    return await this.channel.receiveBulk({ idleMs: 30_000, waitMs: COMMIT_MS + proofMs(challenge, layout) })
  }

  /** Resolves when the share is on the holder's disk. */
  async commit(manifest: Manifest): Promise<void> {
    await this.#flush()
    await this.channel.send(storeStep, { step: 'commit', manifest: encodeManifest(manifest), slot: this.slot })
    await this.channel.receive(done, { idleMs: 30_000, waitMs: COMMIT_MS })
    this.#stopPulses()
    this.channel.close()
  }

  fail(error: unknown): void {
    this.failure ??= error as Error
    this.close()
  }

  close(): void {
    this.#stopPulses()
    if (!this.channel.closing) this.channel.abort(new Error('the upload was given up'))
  }

  async #flush(): Promise<void> {
    await this.#sending
    if (this.failure !== undefined) throw this.failure
  }
}

/**
 * A holder is dropped once it has kept a transfer waiting this long, and is slow both beside the rest and in itself.
 */
const LAG_MS = 60_000
const LAG_FACTOR = 20
const SLOW_BYTES_PER_MS = 64

/** Sends each segment's pieces side by side, and gives up on a holder that is far slower than most. */
export class Fanout {
  readonly #uploads: readonly SlotUpload[]
  readonly #lagMs = new Map<SlotUpload, number>()
  readonly #startedAt = performance.now()
  #waitedMs = 0
  #bytes = 0

  constructor(uploads: readonly SlotUpload[]) {
    this.#uploads = uploads
  }

  /** `pieces` are in the order of the uploads. */
  async push(pieces: readonly Uint8Array[]): Promise<void> {
    const waiting = new Set(this.#uploads)
    let mostDoneAt: number | undefined
    await Promise.all(
      this.#uploads.map(async (upload, i) => {
        await upload.push(pieces[i])
        waiting.delete(upload)
        if (mostDoneAt !== undefined)
          this.#lagMs.set(upload, (this.#lagMs.get(upload) ?? 0) + performance.now() - mostDoneAt)
        else if (waiting.size < this.#uploads.length / 2) mostDoneAt = performance.now()
      })
    )
    this.#waitedMs += performance.now() - (mostDoneAt ?? performance.now())
    const neededMs = performance.now() - this.#startedAt - this.#waitedMs
    this.#bytes += pieces[0].length
    const allowedMs = LAG_MS + Math.max(LAG_FACTOR * neededMs, this.#bytes / SLOW_BYTES_PER_MS)
    for (const [upload, ms] of this.#lagMs)
      if (ms > allowedMs) upload.fail(new Error('it is far slower than the others'))
  }
}

export function isLackOfRoom(failure: unknown): boolean {
  return refusalOf(failure) === 'no-space' || refusalOf(failure) === 'over-quota'
}

/** In a few words, for a message. */
export function describeFailure(failure: unknown): string {
  if (refusalOf(failure) === 'over-quota') return 'your quota there is full'
  return refusalOf(failure) === 'no-space' ? 'it has no space left' : messageOf(failure)
}
