// A version is checked together with its packs.
import pMap from 'p-map'
import type { ContentId } from '../../protocols/format/content-id.ts'
import { byFaults } from '../base/preference.ts'
import type { CheckedSlot, CheckResult } from '../contract/results.ts'
import { checkObject, type CheckedObject } from '../objects/catalogue/check.ts'
import { findState } from '../objects/catalogue/list.ts'
import { unlessMissing, versionBehind } from './health.ts'
import type { VaultContext } from './state/context.ts'

/** Each check makes its holders read a whole share. */
const PACKS_AT_ONCE = 2
const MISSING: CheckedObject = { health: 'lost', unreachable: true, slots: [], networkBytes: 0 }
const WORST_FIRST = byFaults<CheckedObject>([
  ({ health }) => ['lost', 'degraded', 'healthy'].indexOf(health),
  ({ unreachable }) => unreachable === true,
  ({ slots }) => slots.filter(({ outcome }) => outcome === 'ok').length
])

export async function checkId(context: VaultContext, id: ContentId): Promise<CheckResult> {
  const found = await findState(context, id)
  const itself = await checkObject(context, found)
  const packs = await pMap(
    (await versionBehind(context, id, found))?.packs.values() ?? [],
    async row => {
      const pack = await findState(context, row.id).catch(unlessMissing)
      return pack === undefined ? MISSING : await checkObject(context, pack)
    },
    { concurrency: PACKS_AT_ONCE }
  )
  const all = [itself, ...packs]
  const peersWith = (...outcomes: Array<CheckedSlot['outcome']>): string[] => [
    ...new Set(all.flatMap(({ slots }) => slots.filter(slot => outcomes.includes(slot.outcome)).map(slot => slot.peer)))
  ]
  return {
    id: found.id,
    ...all.toSorted(WORST_FIRST)[0],
    liars: peersWith('lied'),
    damaged: peersWith('lost', 'stale'),
    unchecked: peersWith('unchecked', 'offline'),
    objects: all.length,
    networkBytes: all.reduce((sum, each) => sum + each.networkBytes, 0)
  }
}
