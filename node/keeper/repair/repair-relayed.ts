import type { RepairPlan } from '../../../protocols/coding/code.ts'
import { multiplyRows } from '../../../protocols/coding/kernel.ts'
import type { MemberContext } from '../../objects/catalogue/context.ts'
import type { KeptObject } from '../../objects/catalogue/kept-object.ts'
import { commitShare, verifyShare } from '../../objects/place/new-share.ts'
import type { SlotUpload } from '../../objects/place/slot-upload.ts'
import type { Attempt } from './attempt.ts'
import { checkStreams, type OnHelperLie } from './check-streams.ts'

/**
 * RDC-NC's repair as Chen et al. publish it: the keeper pulls each stream and checks its tags, so it can name a
 * helper that lies. The streams of `onlookers` are checked too, but not used.
 */
export async function repairRelayed(
  context: MemberContext,
  object: KeptObject,
  plan: RepairPlan,
  upload: SlotUpload,
  onlookers: RepairPlan['helpers'],
  onLie: OnHelperLie
): Promise<Attempt> {
  const failed = await checkStreams(
    context,
    object,
    [...plan.helpers, ...onlookers],
    upload.slot,
    onLie,
    async fragments => {
      const needed = fragments.slice(0, plan.helpers.length)
      if (!needed.every(each => each !== undefined)) return false
      await upload.push(multiplyRows(plan.combine, needed.flat()))
      return upload.failure === undefined
    }
  )
  if (plan.helpers.some(({ slot }) => failed.includes(slot))) return { kind: 'helpers-failed', slots: failed }
  if (!(await verifyShare(context, object, upload, plan.rows))) return { kind: 'newcomer-failed' }
  await commitShare(context, object, upload, plan.rows)
  return { kind: 'rebuilt' }
}
