import { setTimeout as sleep } from 'node:timers/promises'
import { z } from 'zod'
import { range } from '../../protocols/coding/subsets.ts'
import { count } from '../../protocols/format/cbor.ts'
import { Chore } from '../base/chore.ts'
import { HOUR_MS } from '../base/units.ts'
import type { Database } from '../repo/database.ts'
import type { HolderContext } from './holder-context.ts'
import type { ShareInfo, ShareStore } from './share-store.ts'

/** Slow enough not to be noticed, and fast enough for 20 TB a month. */
const BYTES_PER_MS = 10_000

async function readThrough (store: ShareStore, info: ShareInfo, signal: AbortSignal): Promise<void> {
  const share = await store.open(info)
  if (share === undefined) return
  try {
    const { segments, code: { spec: { alpha } } } = share.layout
    for (let segment = 0; segment < segments && await share.readFragments(segment, range(alpha)) !== undefined; segment++) {
      await sleep(alpha * share.layout.fragmentBytes(segment) / BYTES_PER_MS, undefined, { signal })
    }
  } finally {
    await share.close()
  }
}

/** Reads every share now and then, so that damage is found and owned up to before anyone needs the data. It resumes after a restart. */
export function scrubber ({ holdings, config, now, log }: HolderContext, database: Database): Chore {
  const table = database.table('scrub', z.object({ startedAt: count, after: z.string(), finished: z.boolean() }))
  return new Chore('scrub', () => Math.min(HOUR_MS, config().scrubEvery), log, async signal => {
    if (await holdings.store.problem() !== undefined) return
    const last = await table.get('round')
    if (last?.finished === true && Math.abs(now() - last.startedAt) < config().scrubEvery) return
    const { startedAt, after } = last?.finished === false ? last : { startedAt: now(), after: '' }
    for (const info of holdings.store.all().filter(each => each.share > after && !each.damaged).sort((a, b) => a.share < b.share ? -1 : 1)) {
      await readThrough(holdings.store, info, signal)
      await table.put('round', { startedAt, after: info.share, finished: false })
    }
    await holdings.tombstones.trim()
    await table.put('round', { startedAt, after: '', finished: true })
  })
}
