/** Messages smaller than this count towards a limit but never wait for it, so that a busy peer still answers. */
export const UNLIMITED_BYTES = 2048

/** After a rest, this much time's worth of bytes may pass at once. */
const BURST_MS = 200

/** Shares one bandwidth among all who ask, in order of asking. */
export class RateLimit {
  /** 0 means no limit. */
  readonly bytesPerSecond: () => number
  #freeAt = 0

  constructor(bytesPerSecond: () => number) {
    this.bytesPerSecond = bytesPerSecond
  }

  /** Books `bytes`, and returns how many milliseconds their sender must wait. */
  book(bytes: number): number {
    const rate = this.bytesPerSecond()
    if (rate === 0) return (this.#freeAt = 0)
    const now = performance.now()
    this.#freeAt = Math.max(this.#freeAt, now - BURST_MS) + (1000 * bytes) / rate
    return Math.max(0, this.#freeAt - now)
  }
}
