import { setTimeout as sleep } from 'node:timers/promises'
import { z } from 'zod'
import { range } from '../../protocols/coding/subsets.ts'
import { count } from '../../protocols/format/cbor.ts'
import { Chore } from '../base/chore.ts'
import { MINUTE_MS } from '../base/units.ts'
import type { Database } from '../repo/database.ts'
import type { HolderContext } from './handlers/holder-context.ts'
import type { ShareInfo, ShareStore } from './disk/share-store.ts'

/** Slow enough not to be noticed, and fast enough for 20 TB a month. */
const BYTES_PER_MS = 10_000

/** Says whether all of the share could be read. */
async function readThrough(store: ShareStore, info: ShareInfo, signal: AbortSignal): Promise<boolean> {
  signal.throwIfAborted()
  const share = await store.open(info)
  if (share === undefined) return false
  try {
    const {
      segments,
      code: {
        spec: { alpha }
      }
    } = share.layout
    for (let segment = 0; segment < segments; segment++) {
      if ((await share.readFragments(segment, range(alpha))) === undefined) return false
      await sleep((alpha * share.layout.fragmentBytes(segment)) / BYTES_PER_MS, undefined, { signal })
    }
    return true
  } finally {
    await share.close()
  }
}

/** Returns a pass over the damaged shares, since the fault may have been a passing one. Each look doubles the wait. */
function secondLooks({ holdings: { store }, config, now }: HolderContext): (signal: AbortSignal) => Promise<void> {
  const looks = new WeakMap<ShareInfo, { at: number; waitMs: number }>()
  return async signal => {
    for (const info of store.all().filter(each => each.damaged)) {
      const last = looks.get(info)
      if (last !== undefined && Math.abs(now() - last.at) < Math.min(last.waitMs, config().scrubEvery)) continue
      if (await readThrough(store, info, signal)) await store.markSound(info)
      looks.set(info, { at: now(), waitMs: last === undefined ? MINUTE_MS : 2 * last.waitMs })
    }
  }
}

/**
 * Reads every share now and then, so that damage is found and owned up to before anyone needs the data. It resumes
 * after a restart.
 */
export function scrubber(context: HolderContext, database: Database): Chore {
  const { holdings, config, now, log } = context
  const table = database.table('scrub', z.object({ startedAt: count, after: z.string(), finished: z.boolean() }))
  const lookAgain = secondLooks(context)
  return new Chore(
    'scrub',
    () => Math.min(MINUTE_MS, config().scrubEvery),
    log,
    async signal => {
      if ((await holdings.store.problem()) !== undefined) return
      await lookAgain(signal)
      let lookedAt = performance.now()
      const last = await table.get('round')
      if (last?.finished === true && Math.abs(now() - last.startedAt) < config().scrubEvery) return
      const { startedAt, after } = last?.finished === false ? last : { startedAt: now(), after: '' }
      for (const info of holdings.store
        .all()
        .filter(each => each.share > after && !each.damaged)
        .sort((a, b) => (a.share < b.share ? -1 : 1))) {
        await readThrough(holdings.store, info, signal)
        await table.put('round', { startedAt, after: info.share, finished: false })
        // A round may take weeks.
        if (performance.now() - lookedAt < MINUTE_MS) continue
        await lookAgain(signal)
        lookedAt = performance.now()
      }
      await holdings.tombstones.trim()
      await table.put('round', { startedAt, after: '', finished: true })
    }
  )
}
