import pMap from 'p-map'
import { makeCode } from '../../protocols/coding/codes.ts'
import { WeftError } from '../../protocols/errors.ts'
import type { ObjectKey } from '../../protocols/format/header.ts'
import type { AuditOptions, RepairOptions } from '../contract/operations.ts'
import type { AuditResult, RepairResult } from '../contract/results.ts'
import type { Listing } from '../objects/catalogue/catalogue.ts'
import type { KeeperContext } from './context.ts'
import { listingsWithEvidence } from '../objects/catalogue/evidence.ts'
import { requireSomeoneAsked, slotsOf } from '../objects/catalogue/list.ts'
import { conditionOf } from '../objects/catalogue/verdict.ts'
import { listingsFor, recoverCatalogue } from '../objects/catalogue/recover.ts'
import { metered, startRound, type Round } from '../swarm/streams/transport.ts'
import { auditObject, refOf } from './audit/audit-object.ts'
import { repairObject } from './repair/repair-object.ts'
import { emptyResult } from './repair/report.ts'
import { needsOf } from './repair/needs.ts'

export const AUDITS_AT_ONCE = 4
export const REPAIRS_AT_ONCE = 2

export async function audit(
  outer: KeeperContext,
  ids: readonly string[] | undefined,
  { full }: AuditOptions
): Promise<AuditResult> {
  const transport = metered(outer.transport)
  const round = startRound({ ...outer, transport })
  const objects = await pMap(
    listingsFor(outer, ids),
    async listing => {
      const audited = await auditObject(round, listing, full === true ? 'full' : 'sampled')
      return audited === undefined ? [] : [{ ...refOf(listing), ...conditionOf(audited), slots: slotsOf(audited) }]
    },
    { concurrency: AUDITS_AT_ONCE, signal: outer.signal }
  )
  if (ids !== undefined && objects.flat().length === 0)
    throw new WeftError('not-found', 'This object has been deleted, or this peer is no longer its keeper.')
  if (objects.length === 0) requireSomeoneAsked(outer)
  return { objects: objects.flat(), networkBytes: transport.bytes() }
}

async function mostEndangeredFirst(context: Round<KeeperContext>, mine: boolean): Promise<ObjectKey[]> {
  const all = []
  for await (const [listing, evidence] of listingsWithEvidence(context, each => mine === (each.note !== undefined))) {
    const { locator, owner } = listing.manifest.header.value
    all.push({ locator, owner, margin: needsOf(context, listing, evidence, 0).margin })
  }
  return all.sort((a, b) => a.margin - b.margin)
}

/** The object's key, if its code can correct that many helpers. */
function requireTolerance({ manifest: { header } }: Listing, tolerate: number = 0): ObjectKey {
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
  { now, relay, tolerate }: RepairOptions,
  graceMs: number
): Promise<RepairResult> {
  const transport = metered(outer.transport)
  const context = startRound({ ...outer, transport })
  const upkeep = { graceMs: now === true ? 0 : graceMs, relay, tolerate }
  const result = emptyResult()
  const repairAll = async (keys: ObjectKey[]): Promise<number> =>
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
    await recoverCatalogue(context)
    // Others' objects may have holders that stall, so mine go first.
    let objects = 0
    for (const mine of [true, false]) objects += await repairAll(await mostEndangeredFirst(context, mine))
    if (objects === 0) requireSomeoneAsked(context)
  } else {
    await repairAll(await pMap(listingsFor(context, ids), listing => requireTolerance(listing, tolerate)))
  }
  return { ...result, keeperBytes: transport.bytes(), networkBytes: result.networkBytes + transport.bytes() }
}
