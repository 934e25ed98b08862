import { Chore } from '../base/chore.ts'
import type { Environment } from '../base/environment.ts'
import { HOUR_MS, MINUTE_MS } from '../base/units.ts'
import type { Announcements } from '../swarm/services/announcements.ts'
import type { Holdings } from './disk/holdings.ts'

/** Provider records last 48 hours. */
const RENEW_MS = 20 * HOUR_MS

/**
 * Keeps the DHT told of the shares here: new ones, all after a restart, and each before its record expires.
 * New shares wait for the next pass, since a reader asks its connected peers first, and any one holder names the others.
 */
export function announcer(holdings: Holdings, announcements: Announcements, { now, log }: Environment): Chore {
  const announcedAt = new Map<string, number>()
  return new Chore(
    'announce',
    () => MINUTE_MS,
    log,
    async signal => {
      const held = new Set(holdings.store.all().map(info => info.locator))
      for (const locator of announcedAt.keys()) if (!held.has(locator)) announcedAt.delete(locator)
      const due = [...held].filter(locator => Math.abs(now() - (announcedAt.get(locator) ?? -Infinity)) >= RENEW_MS)
      for await (const locator of announcements.announce(due, signal)) announcedAt.set(locator, now())
    }
  )
}
