import pMap from 'p-map'
import { makeCode } from '../../protocols/coding/codes.ts'
import { messageOf, WeftError } from '../../protocols/errors.ts'
import { objectName, type ObjectKey } from '../../protocols/format/header.ts'
import type { AuditOptions, RepairOptions } from '../contract/operations.ts'
import type { AuditResult, RepairResult } from '../contract/results.ts'
import { byObject, refOf } from '../objects/catalogue/summary.ts'
import type { CatalogueEntry } from '../objects/catalogue/entry.ts'
import type { KeeperContext } from './context.ts'
import { DefaultKeepers } from '../objects/catalogue/default-keepers.ts'
import {
  assessFromSummary,
  assessEach,
  stateOf,
  takeInventory,
  type Assessment
} from '../objects/catalogue/overview.ts'
import { requireSomeoneAsked, slotsOf } from '../objects/catalogue/list.ts'
import { judgeCopies } from '../objects/catalogue/safety.ts'
import { conditionFor, slotsInPlace } from '../objects/catalogue/verdict.ts'
import { recoverKept } from '../objects/catalogue/kept.ts'
import { entriesFor } from '../objects/catalogue/named-entries.ts'
import { recoverCatalogue } from '../objects/catalogue/recover.ts'
import { outdoneCopies } from '../objects/write/recode-policy.ts'
import { metered, startRound, type Round } from '../swarm/streams/transport.ts'
import { auditObject } from './audit/audit-object.ts'
import { repairObject } from './repair/repair-object.ts'
import { emptyResult } from './repair/report.ts'
import { regrantTask } from './owner-tasks.ts'
import { protectionTasks } from './protection-tasks.ts'
import { noteAbsences } from './review.ts'
import { REPAIRS_AT_ONCE } from './task-queue.ts'

const AUDITS_AT_ONCE = 4

export async function audit(
  outer: KeeperContext,
  ids: readonly string[] | undefined,
  { full }: AuditOptions
): Promise<AuditResult> {
  const transport = metered(outer.transport)
  const round = startRound({ ...outer, transport })
  const objects = await pMap(
    entriesFor(outer, ids),
    async entry => {
      const audited = await auditObject(round, entry, full === true ? 'full' : 'sampled')
      return audited === undefined ? [] : [{ ...stateOf(audited), ref: refOf(entry) }]
    },
    { concurrency: AUDITS_AT_ONCE, signal: outer.signal }
  )
  if (ids !== undefined && objects.flat().length === 0)
    throw new WeftError('not-found', 'This object has been deleted, or this peer is no longer its keeper.')
  if (objects.length === 0) requireSomeoneAsked(outer)
  const copies = new Map<string, (typeof objects)[number]>()
  for (const each of objects.flat()) {
    const name = each.ref.id ?? objectName(each.outline)
    copies.set(name, [...(copies.get(name) ?? []), each])
  }
  const best = [...copies.values()].map(each => judgeCopies(outer, each))
  return {
    objects: best.map(({ verdict, state }) => ({ ...state.ref, ...conditionFor(verdict), slots: slotsOf(state) })),
    networkBytes: transport.bytes()
  }
}

async function assessScope(context: Round<KeeperContext>, scope: 'owns' | 'keeps'): Promise<Assessment[]> {
  const { catalogue, me, network } = context
  const summaries = (await catalogue.summaries()).filter(({ owner }) => (owner === me.member) === (scope === 'owns'))
  const inventory = await takeInventory(context, scope, summaries)
  if (network.isolation() === undefined) await noteAbsences(context, summaries)
  const assessments = []
  for await (const assessment of assessEach(context, summaries, inventory))
    assessments.push({ ...assessment, detail: undefined })
  return assessments.filter(({ summary }) => !summary.orphaned)
}

async function mostEndangeredFirst(context: Round<KeeperContext>, scope: 'owns' | 'keeps'): Promise<ObjectKey[]> {
  const marginOf = (assessment: Assessment): number => slotsInPlace(assessment) - assessment.summary.code.k
  return (await assessScope(context, scope)).sort((a, b) => marginOf(a) - marginOf(b)).map(({ summary }) => summary)
}

/** What a running peer does for its own objects besides repairs, for a member who has none. */
async function regrantAndRecode(
  context: Round<KeeperContext>,
  result: RepairResult,
  only?: ReadonlySet<string>
): Promise<void> {
  const { catalogue, network, signal, log } = context
  if (network.isolation() !== undefined) return
  const mine = (await catalogue.summaries()).filter(summary => summary.own !== undefined && !summary.orphaned)
  const chosen = mine.filter(summary => only?.has(objectName(summary)) !== false)
  const assessments = chosen.map(summary => assessFromSummary(context, summary, context.silent))
  const defaults = await DefaultKeepers.current(context)
  const tasks = [
    ...assessments.flatMap(assessment => regrantTask(context, assessment, defaults)),
    ...(await protectionTasks(context, assessments, { result }))
  ]
  for (const { kind, key, run } of tasks) {
    const failure = await run().catch((error: unknown) => messageOf(error).replaceAll('\n', ' '))
    signal.throwIfAborted()
    if (failure !== undefined) log.warn({ locator: key.locator, reason: failure }, `could not ${kind} an object`)
    const id = kind === 'recode' ? (await catalogue.summary(key))?.own?.id : undefined
    if (id !== undefined) (result.widened ??= []).push({ id, ...(failure === undefined ? {} : { failure }) })
  }
  // A copy that has a successor need not be whole.
  const objects = byObject(await catalogue.summaries(), summary => summary)
  const outdone = new Set(objects.flatMap(copies => outdoneCopies(context, copies)).map(({ locator }) => locator))
  result.failed = result.failed.filter(({ locator }) => !outdone.has(locator))
}

/** The object's key, if its code can correct that many helpers. */
function requireTolerance({ manifest: { header } }: CatalogueEntry, tolerate: number = 0): ObjectKey {
  const {
    corrector,
    spec: { name, n, d }
  } = makeCode(header.value.shape.code)
  if (tolerate > 0 && corrector?.inRepair === undefined) {
    throw new WeftError(
      'bad-code',
      `--tolerate needs a product-matrix code, mbr or msr, and this object has ${name}.\n` +
        'Leave it out: a bad share is never accepted anyway, and --relay names a helper that lies.'
    )
  }
  // With d + P helpers the newcomer still notices, though it cannot correct.
  if (tolerate > 0 && d + tolerate >= n) {
    const most = Math.floor((n - 1 - d) / 2)
    throw new WeftError(
      'bad-code',
      `--tolerate P uses d + 2P helpers, and this object has d = ${d} of ${n - 1}. ` +
        `Try ${most > 0 ? `--tolerate ${most}, or ` : ''}--relay.`
    )
  }
  return header.value
}

export async function repair(
  outer: KeeperContext,
  ids: readonly string[] | undefined,
  { now, relay, tolerate }: RepairOptions
): Promise<RepairResult> {
  const transport = metered(outer.transport)
  const context = startRound({ ...outer, transport })
  const upkeep = { grace: now === true ? 0 : outer.config().grace, relay, tolerate }
  const result = emptyResult()
  const repairAll = async (keys: readonly ObjectKey[]): Promise<number> =>
    (
      await pMap(
        keys,
        async key => {
          await repairObject(context, key, upkeep, result)
        },
        { concurrency: REPAIRS_AT_ONCE, signal: context.signal }
      )
    ).length
  if (ids === undefined) {
    await Promise.all([recoverCatalogue(context), recoverKept(context)])
    // Others' objects may have holders that stall, so mine go first.
    let objects = 0
    for (const scope of ['owns', 'keeps'] as const)
      objects += await repairAll(await mostEndangeredFirst(context, scope))
    if (objects === 0) requireSomeoneAsked(context)
    await regrantAndRecode(context, result)
  } else {
    const keys = await pMap(entriesFor(context, ids), entry => requireTolerance(entry, tolerate))
    await repairAll(keys)
    await regrantAndRecode(context, result, new Set(keys.map(objectName)))
  }
  return { ...result, keeperBytes: transport.bytes(), networkBytes: result.networkBytes + transport.bytes() }
}
