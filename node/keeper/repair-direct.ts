import type { RepairPlan } from '../../protocols/coding/code.ts'
import { COMMIT_MS, pullOutcome, storeStep } from '../../protocols/wire/store.ts'
import type { Context } from '../objects/context.ts'
import type { KeptObject } from '../objects/kept-object.ts'
import { commitShare, verifyShare } from '../objects/new-share.ts'
import type { SlotUpload } from '../objects/slot-upload.ts'
import { ordersFor, streamRows, type Attempt } from './attempt.ts'

/** A newcomer may take as long as its streams need at this speed. */
const SLOWEST_BYTES_PER_MS = 10

/** The newcomer pulls from the helpers, and only challenges and proofs cross the keeper's link. */
export async function repairDirect (context: Context, object: KeptObject, plan: RepairPlan, upload: SlotUpload, onPulled: (bytes: number) => void): Promise<Attempt> {
  const { channel } = upload
  // Helpers never see this seed, so they cannot make errors that it misses.
  const fold = { seed: context.random(32), everyBlock: true, sums: 1 }
  const streamBytes = plan.combine[0].length * object.layout.streamBytes
  await channel.send(storeStep, { step: 'pull', helpers: ordersFor(context, object, plan.helpers, upload.slot, upload.holder.peer), combine: plan.combine, fold })
  const { failed, bytes } = await channel.receive(pullOutcome, { idleMs: 30_000, waitMs: COMMIT_MS + streamBytes / SLOWEST_BYTES_PER_MS })
  onPulled(Math.min(bytes, 2 * streamBytes + 65_536))
  if (failed.length > 0) return { kind: 'disputed', slots: plan.helpers.filter((_, i) => failed.includes(i)).map(({ slot }) => slot) }

  if (await verifyShare(context, object, upload, plan.rows)) {
    await commitShare(context, object, upload, plan.rows)
    return { kind: 'rebuilt' }
  }
  await channel.send(storeStep, { step: 'folds' })
  const slots = []
  for (const helper of plan.helpers) {
    if (!await object.accepts(fold, streamRows(object, helper), await channel.receiveBulk(), context.signal)) slots.push(helper.slot)
  }
  return slots.length === 0 ? { kind: 'newcomer-failed' } : { kind: 'disputed', slots }
}
