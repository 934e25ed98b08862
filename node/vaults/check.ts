// A version is checked together with its packs. A vault's other versions are judged by their holders' word.
import pMap from 'p-map'
import type { CheckedSlot, CheckResult } from '../contract/results.ts'
import { shown } from '../objects/catalogue/advice.ts'
import { checkObject } from '../objects/catalogue/check.ts'
import { worstFirst } from '../objects/catalogue/safety.ts'
import { judgeParts, partsOf } from './health.ts'
import type { VaultContext } from './state/context.ts'
import { shownForVault } from './vault-verdict.ts'

/** Each check makes its holders read a whole share. */
const OBJECTS_AT_ONCE = 2

export async function checkReference(context: VaultContext, reference: string, at?: string): Promise<CheckResult> {
  const parts = await partsOf(context, reference, at)
  const { found, version, packs, missing, vault } = parts
  const all = await pMap([found, ...packs], each => checkObject(context, each), { concurrency: OBJECTS_AT_ONCE })
  const peersWith = (...outcomes: Array<CheckedSlot['outcome']>): string[] => [
    ...new Set(all.flatMap(({ slots }) => slots.filter(slot => outcomes.includes(slot.outcome)).map(slot => slot.peer)))
  ]
  const agreeing = ({ slots }: (typeof all)[number]): number => slots.filter(({ outcome }) => outcome === 'ok').length
  const [weakest] = all.toSorted((a, b) => worstFirst(a, b) || agreeing(a) - agreeing(b))
  const { whole, subject } = judgeParts(parts, all)
  const { worst } = vault === undefined ? {} : shownForVault(context, vault)
  return {
    id: found.id,
    ...shown(context, whole, whole.state, subject),
    ...(worst && { worst }),
    slots: missing === undefined ? weakest.slots : [],
    liars: peersWith('lied'),
    damaged: peersWith('lost', 'stale'),
    unchecked: peersWith('unchecked', 'offline'),
    objects: 1 + (version?.packs.size ?? 0),
    networkBytes: all.reduce((sum, each) => sum + each.networkBytes, 0)
  }
}
