import type { ShareLink } from './share-link.ts'

const CHECK_MS = 50
const FIRST_PATIENCE_MS = 300
/** A holder lags when it is this many times slower than those that the read is no longer waiting for. */
const LAG_FACTOR = 5
/** Bytes arrive in chunks of this size, so a slow link shows nothing in between. */
const CHUNK_BYTES = 64 * 1024
/** With nobody to compare with, only silence counts, and only for this long. */
const SILENCE_MS = 4000

function median(values: number[]): number | undefined {
  return values.sort((a, b) => a - b)[values.length >> 1]
}

/**
 * Moves a read off the holders that hold it up. Speeds are compared with each other, so a slow line at the
 * reader's end hedges nothing. Patience grows fourfold with each strike, so wrong guesses die out.
 */
export class Hedge {
  readonly #links: () => ShareLink[]
  readonly #needed: number
  readonly #marks = new Map<ShareLink, { busyMs: number; bytes: number }>()
  #timer?: NodeJS.Timeout

  /** `links` gives those that can be used; the read needs `needed` of them. */
  constructor(links: () => ShareLink[], needed: number) {
    this.#links = links
    this.#needed = needed
  }

  /** Watches until no request is under way. `onLag` is called after a strike. */
  watch(onLag: (link: ShareLink) => void): void {
    this.#timer ??= setInterval(() => {
      const links = this.#links()
      if (links.every(link => link.awaitedBytes === 0)) this.stop()
      const rate = median(
        links
          .filter(link => link.awaitedBytes === 0 && link.meter.bytesIn > 0 && link.strikes === 0)
          .map(link => link.meter.bytesIn / link.busyMs)
      )
      for (const link of links.filter(each => each.awaitedBytes > 0 && this.#lags(each, rate))) {
        if (links.filter(other => other !== link && !other.lied && other.strikes <= link.strikes).length < this.#needed)
          continue
        link.strikes++
        onLag(link)
      }
    }, CHECK_MS).unref()
  }

  stop(): void {
    clearInterval(this.#timer)
    this.#timer = undefined
  }

  #lags(link: ShareLink, bytesPerMs: number | undefined): boolean {
    const mark = this.#marks.get(link) ?? { busyMs: 0, bytes: 0 }
    const ms = link.busyMs - mark.busyMs
    const bytes = link.meter.bytesIn - mark.bytes
    const chunkMs =
      bytesPerMs === undefined ? Infinity : (LAG_FACTOR * Math.min(CHUNK_BYTES, link.awaitedBytes)) / bytesPerMs
    const patienceMs = Math.max(FIRST_PATIENCE_MS, Math.min(SILENCE_MS, chunkMs)) * 4 ** link.strikes
    if (ms < patienceMs) {
      // A burst starts the measurement afresh, so that old speed does not hide a stall.
      if (bytes >= 16 * CHUNK_BYTES) this.#marks.set(link, { busyMs: link.busyMs, bytes: link.meter.bytesIn })
      return false
    }
    this.#marks.set(link, { busyMs: link.busyMs, bytes: link.meter.bytesIn })
    return bytes === 0 || (bytesPerMs !== undefined && bytes / ms < bytesPerMs / LAG_FACTOR)
  }
}
