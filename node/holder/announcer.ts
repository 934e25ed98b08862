import { setTimeout as sleep } from 'node:timers/promises'
import { shuffled } from '../../protocols/coding/random.ts'
import { Chore } from '../base/chore.ts'
import type { Environment } from '../base/environment.ts'
import { HOUR_MS, MINUTE_MS } from '../base/units.ts'
import type { Directory } from '../swarm/connections/directory.ts'
import type { Holdings } from './disk/holdings.ts'

/** Provider records last 48 hours. */
const RENEW_MS = 20 * HOUR_MS
/** After each announcement the announcer rests this many times as long as it took. */
const REST_FACTOR = 20
const MAX_REST_MS = 10_000

/**
 * Keeps the DHT told of the shares here: new ones, all after a restart, and each before its record expires.
 * There is no runSoon, since a reader asks its connected peers first, and any one holder names the others.
 */
export function announcer(holdings: Holdings, directory: Directory, { now, random, log }: Environment): Chore {
  const announcedAt = new Map<string, number>()
  return new Chore(
    'announce',
    () => MINUTE_MS,
    log,
    async signal => {
      const held = new Set(holdings.store.all().map(info => info.locator))
      for (const locator of announcedAt.keys()) if (!held.has(locator)) announcedAt.delete(locator)
      const due = shuffled(
        random,
        [...held].filter(locator => Math.abs(now() - (announcedAt.get(locator) ?? -Infinity)) >= RENEW_MS)
      )
      let restMs = 0
      for (const locator of due) {
        await sleep(Math.min(MAX_REST_MS, restMs), undefined, { signal })
        if (holdings.store.under(locator).length === 0) continue
        const startedAt = performance.now()
        if ((await directory.announce(locator, signal)) === 0) return
        announcedAt.set(locator, now())
        restMs = (performance.now() - startedAt) * REST_FACTOR
      }
    }
  )
}
