import { describe, expect, it } from 'vitest'
import { HOLDS_NOTHING, startCast } from '../../support/cast.ts'
import { sampleBytes } from '../../support/data.ts'
import { loseShare } from '../../support/objects.ts'

const MINUTE_MS = 60_000
const HOUR_MS = 60 * MINUTE_MS
const DAY_MS = 24 * HOUR_MS

/** A laptop whose object is on three holders that are on by day. Only `nas`, which holds nothing, is on at night. */
async function laptopAmongDayHolders(holdersSkewMs = 0) {
  const cast = await startCast()
  const alerts = []
  let later = 0
  const now = () => Date.now() + later
  await cast.join('nas', { settings: { holding: false, keepForOthers: false }, now })
  await cast.join('A B C', { now: () => now() + holdersSkewMs })
  await cast.join('laptop', { ...HOLDS_NOTHING, now, deliverAlert: async (_, alert) => void alerts.push(alert) })
  const { id } = await cast.peer('laptop').put(sampleBytes(1000), { n: 3, k: 2 })
  await cast.off('laptop A B C')

  async function aWeekLater(onByDay) {
    later += 7 * DAY_MS - 12 * HOUR_MS
    await cast.on(onByDay)
    await cast.peer('nas').parts.network.spread()
    await cast.off(onByDay)
    later += 12 * HOUR_MS
  }
  async function alertsOfANight() {
    await cast.on('laptop')
    for (const ms of [0, 11 * MINUTE_MS, HOUR_MS]) {
      later += ms
      await cast.peer('laptop').parts.chores.alert.run()
    }
    const { verdict } = await cast.peer('laptop').status()
    await cast.off('laptop')
    return { state: verdict.state, alerts: alerts.splice(0).map(({ kind }) => kind) }
  }
  return { cast, id, alerts, now, aWeekLater, alertsOfANight }
}

describe('a laptop that is on once a week, at night', () => {
  it.each([
    ['right', 0],
    ['a year behind', -365 * DAY_MS]
  ])(
    'is not alarmed while its holders are on by day, with clocks that are %s, and is once they are gone',
    async (_, skew) => {
      const { aWeekLater, alertsOfANight } = await laptopAmongDayHolders(skew)
      for (let week = 0; week < 3; week++) {
        await aWeekLater('A B C')
        expect(await alertsOfANight()).toEqual({ state: 'unreachable', alerts: [] })
      }
      await aWeekLater('A')
      await aWeekLater('A')
      expect(await alertsOfANight()).toEqual({ state: 'unreachable', alerts: ['at-risk'] })
    }
  )

  it('remembers across restarts when each holder last showed life', async () => {
    const { cast, now, aWeekLater, alertsOfANight } = await laptopAmongDayHolders()
    await aWeekLater('A B')
    await alertsOfANight()
    await aWeekLater('A')
    await cast.on('laptop')
    const { roster } = cast.peer('laptop').parts.network
    const weeksAgo = name => Math.round((now() - roster.lastAliveAt(cast.id(name))) / (7 * DAY_MS))
    expect(['A', 'B', 'C'].map(weeksAgo)).toEqual([0, 1, 2])
  })
})

it('tells of a loss at once, and once, though it has just told of a risk and restarts', async () => {
  const { cast, id, alerts, aWeekLater, alertsOfANight } = await laptopAmongDayHolders()
  await aWeekLater('A B')
  await aWeekLater('A B')
  expect((await alertsOfANight()).alerts).toEqual(['at-risk'])

  await cast.on('A B C laptop')
  for (const name of ['A', 'B']) await loseShare(cast.peer(name), id)
  await cast.peer('laptop').list()
  await cast.peer('laptop').parts.chores.alert.run()
  expect(alerts.splice(0)).toMatchObject([{ kind: 'at-risk', text: expect.stringContaining('lost too many shares') }])

  await cast.off('laptop')
  await cast.on('laptop')
  for (let pass = 0; pass < 2; pass++) await cast.peer('laptop').parts.chores.alert.run()
  expect(alerts).toEqual([])
})
