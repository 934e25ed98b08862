import { afterEach, describe, expect, it, vi } from 'vitest'
import { RateLimit } from '../../../node/base/rate-limit.ts'
import { digest, sampleBytes } from '../../support/data.ts'
import { startSwarm } from '../../support/swarm.ts'

afterEach(() => { vi.restoreAllMocks() })

describe('a bandwidth cap', () => {
  it('lets a short burst through, and then makes each sender wait its turn', () => {
    let now = 5000
    let rate = 1_000_000
    vi.spyOn(performance, 'now').mockImplementation(() => now)
    const limit = new RateLimit(() => rate)

    expect([200_000, 100_000, 500_000].map(bytes => limit.book(bytes))).toEqual([0, 100, 600])
    now += 10_000
    expect(limit.book(300_000)).toBe(100)
    rate = 0
    expect(limit.book(1e9)).toBe(0)
  })

  it.each(['uploadLimit', 'downloadLimit'])('charges a whole transfer to %s, and still completes it', async setting => {
    const swarm = await startSwarm({ peers: 3 })
    const capped = await swarm.add({ settings: { [setting]: '2MB/s' } })
    const booked = vi.spyOn(RateLimit.prototype, 'book')
    const bytes = sampleBytes(2_000_000)
    const { id } = await capped.put(bytes)
    expect(digest(await (await capped.get(id)).bytes())).toBe(digest(bytes))

    const limited = booked.mock.calls.map(([size]) => size).filter((_, i) => booked.mock.contexts[i].bytesPerSecond() > 0)
    expect(limited.reduce((sum, size) => sum + size, 0)).toBeGreaterThan(setting === 'uploadLimit' ? 2 * bytes.length : bytes.length)
  })
})
