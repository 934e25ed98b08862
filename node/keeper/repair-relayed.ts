import type { RepairPlan } from '../../protocols/coding/code.ts'
import { multiplyRows } from '../../protocols/coding/kernel.ts'
import { withHelpStreams } from '../holder/help-streams.ts'
import type { Context } from '../objects/context.ts'
import type { KeptObject } from '../objects/kept-object.ts'
import { commitShare, verifyShare } from '../objects/new-share.ts'
import type { SlotUpload } from '../objects/slot-upload.ts'
import { ordersFor, streamRows, type Attempt } from './attempt.ts'

/**
 * RDC-NC's repair as Chen et al. publish it: the keeper pulls each stream and checks its tags, so it can name a
 * helper that lies. The streams of `onlookers` are checked too, but not used.
 */
export async function repairRelayed (
  context: Context, object: KeptObject, plan: RepairPlan, upload: SlotUpload, onlookers: RepairPlan['helpers'], onLie: (slot: number, segment: number) => void
): Promise<Attempt> {
  const { layout, tagger } = object
  const helpers = [...plan.helpers, ...onlookers]
  const rows = helpers.map(helper => streamRows(object, helper))
  const failed = new Set<number>()
  const spoilt = (): boolean => plan.helpers.some(({ slot }) => failed.has(slot))

  await withHelpStreams(context.transport, layout, ordersFor(context, object, helpers, upload.slot, context.me.peer), context.signal, async streams => {
    for (let segment = 0; segment < layout.segments && upload.failure === undefined; segment++) {
      const received = await Promise.all(streams.map(async next => await next()))
      context.signal.throwIfAborted()
      const checked = helpers.flatMap(({ slot }, i) => failed.has(slot) ? [] : (received[i] ?? []).map((fragment, j) => ({ slot, fragment, row: rows[i][j] })))
      const sound = checked.length === 0 ? [] : tagger.checkFragments(segment, layout.rowBytes(segment), checked.map(({ row }) => row), checked.map(({ fragment }) => fragment))
      for (const slot of new Set(checked.filter((_, i) => !sound[i]).map(each => each.slot))) {
        failed.add(slot)
        onLie(slot, segment)
      }
      for (const { slot } of helpers.filter((_, i) => received[i] === undefined)) failed.add(slot)
      if (spoilt()) return
      await upload.push(multiplyRows(plan.combine, checked.slice(0, plan.combine[0].length).map(({ fragment }) => fragment)))
    }
  })
  if (spoilt()) return { kind: 'helpers-failed', slots: [...failed] }
  if (!await verifyShare(context, object, upload, plan.rows)) return { kind: 'newcomer-failed' }
  await commitShare(context, object, upload, plan.rows)
  return { kind: 'rebuilt' }
}
