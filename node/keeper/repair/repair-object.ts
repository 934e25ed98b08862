import { range } from '../../../protocols/coding/subsets.ts'
import { objectName, type ObjectKey } from '../../../protocols/format/header.ts'
import { manifestDigest } from '../../../protocols/format/manifest.ts'
import type { RepairResult } from '../../contract/results.ts'
import type { Context } from '../../objects/context.ts'
import { publish } from '../../objects/catalogue/publish.ts'
import { auditObject, refOf, type Audited } from '../audit/audit-object.ts'
import { needsOf } from './needs.ts'
import { regrant } from '../grants/regrant.ts'
import { Rebuild, type RebuildOptions } from './rebuild.ts'

/** A repair can expose a liar, or meet another keeper's work, and so call for another. */
const MAX_ROUNDS = 3

export interface Upkeep extends RebuildOptions {
  graceMs: number
  /** Peers that have not answered in this pass, and are not waited for again. */
  silent: Set<string>
}

export function emptyResult (): RepairResult {
  return { repaired: [], waiting: [], failed: [], liars: [], networkBytes: 0, keeperBytes: 0 }
}

/** Slots whose rows, after a merge of two keepers' records, leave some k slots unable to decode. */
function deficientSlots ({ random }: Context, { object, outcomes }: Audited): number[] {
  if (object.manifest.records.every(record => record.value.generation === 0)) return []
  const rows = object.rowsOf(range(outcomes.length).filter(slot => outcomes[slot] === 'ok' || outcomes[slot] === 'offline'))
  const slots = []
  for (let slot = object.layout.code.findDeficient(rows, random); slot !== undefined; slot = object.layout.code.findDeficient(rows, random)) {
    slots.push(slot)
    rows.delete(slot)
  }
  return slots
}

/** Says whether another round is called for. */
async function round (context: Context, audited: Audited, upkeep: Upkeep, result: RepairResult, isLast: boolean): Promise<boolean> {
  const { object, listing, outcomes } = audited
  const ref = refOf(listing)
  const { due, waiting } = needsOf(context, listing, audited, upkeep.graceMs)
  const deficient = deficientSlots(context, audited)
  for (const slot of deficient) due.set(slot, due.get(slot) === 'distrusted' ? 'distrusted' : 'gone')

  if (due.size > 0) context.emit({ type: 'repairing', ...ref, slots: [...due.keys()] })
  const rebuild = new Rebuild(context, audited, due, deficient, upkeep)
  let metOthers = false
  await rebuild.run(async () => {
    const newest = await publish(context, object.manifest, upkeep.silent)
    metOthers = newest === undefined || manifestDigest(newest) !== manifestDigest(object.manifest)
    return !metOthers
  })

  const liars = [...audited.manifest.records.filter((_, slot) => outcomes[slot] === 'lied').map(record => record.value.peer), ...rebuild.liars]
  result.liars.push(...new Set(liars.filter(liar => !result.liars.includes(liar))))
  result.networkBytes += rebuild.pulledBytes
  for (const { slot, peer, path } of rebuild.rebuilt) {
    result.repaired.push({ ...ref, slot, peer, path })
    context.emit({ type: 'repaired', ...ref, slot, peer, path })
    context.log.info({ locator: ref.locator, slot, peer, path }, 'rebuilt a slot')
  }
  if (!isLast && (metOthers || rebuild.liars.size > 0)) return true
  for (const [slot, until] of waiting) result.waiting.push({ ...ref, slot, peer: audited.manifest.records[slot].value.peer, until })
  for (const slot of due.keys()) result.failed.push({ ...ref, slot, reason: rebuild.obstacle })
  if (due.size > 0) context.emit({ type: 'repair-failed', ...ref, slots: [...due.keys()], reason: rebuild.obstacle })
  return false
}

/** Audits one object and rebuilds what needs it, adding to `result`. Only one such call works on an object at a time. */
export async function maintain (context: Context, key: ObjectKey, upkeep: Upkeep, result: RepairResult): Promise<void> {
  await context.catalogue.working.run(objectName(key), async () => {
    const listed = await context.catalogue.get(key)
    if (listed?.keeperOrders !== undefined) await regrant(context, listed, upkeep.silent)
    for (let number = 1, again = true; again; number++) {
      // An update that changes nothing waits its turn behind those under way, which a plain read would not.
      const listing = await context.catalogue.update(key, same => same)
      const audited = listing && await auditObject(context, listing, 'sampled', upkeep.silent)
      again = audited !== undefined && await round(context, audited, upkeep, result, number === MAX_ROUNDS)
    }
  })
}
