import { afterEach, beforeEach, describe, expect, it, vi } from 'vitest'
import { Hedge } from '../../../../node/objects/read/hedge.ts'

const STEP_MS = 10

beforeEach(() => {
  vi.useFakeTimers()
})
afterEach(() => {
  vi.useRealTimers()
})

/** Asks each of some holders for 1 MB, which they send at `speeds` bytes a millisecond. Returns who was given up. */
function lagging(speeds, needed) {
  const links = speeds.map(() => ({
    awaitedBytes: 1_000_000,
    busyMs: 0,
    meter: { bytesIn: 0 },
    strikes: 0,
    lied: false
  }))
  const given = new Set()
  const hedge = new Hedge(() => links, needed)
  hedge.watch(link => given.add(links.indexOf(link)))
  for (let ms = 0; ms < 10_000; ms += STEP_MS) {
    for (const [i, link] of links.entries()) {
      if (link.awaitedBytes === 0) continue
      const bytes = Math.min(link.awaitedBytes, speeds[i] * STEP_MS)
      link.meter.bytesIn += bytes
      link.awaitedBytes -= bytes
      link.busyMs += STEP_MS
    }
    vi.advanceTimersByTime(STEP_MS)
  }
  hedge.stop()
  return [...given]
}

describe('hedging', () => {
  it('gives up a silent holder, and one that trickles', () => {
    expect(lagging([1000, 0, 1000, 1000], 3)).toEqual([1])
    expect(lagging([1000, 1000, 50, 1000], 3)).toEqual([2])
  })

  it('gives up nobody when all are slow, or when the laggard is needed', () => {
    expect(lagging([50, 50, 50, 50], 3)).toEqual([])
    expect(lagging([1000, 0, 1000], 3)).toEqual([])
  })
})
