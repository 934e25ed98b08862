import { range } from '../../../protocols/coding/subsets.ts'
import { WeftError } from '../../../protocols/errors.ts'
import { holdersOf } from '../../../protocols/format/manifest.ts'
import { blame } from '../catalogue/blame.ts'
import type { MemberContext } from '../catalogue/context.ts'
import type { KeptObject } from '../catalogue/kept-object.ts'
import { chooseNewcomers } from './newcomers.ts'
import { publish } from '../catalogue/publish.ts'
import { rebuildDecoded } from './rebuild-decoded.ts'
import { startRound } from '../../swarm/streams/transport.ts'

const ATTEMPTS = 3

/**
 * Rebuilds slots at once, for a `put` that may not finish without them. Says whether all are now on a holder's disk.
 */
export async function completeSlots(
  context: MemberContext,
  object: KeptObject,
  slots: readonly number[],
  unfit: readonly string[] = []
): Promise<boolean> {
  const formerHolders = holdersOf(object.manifest)
  const avoid = new Set(unfit)
  let missing = slots
  for (let attempt = 0; attempt < ATTEMPTS && missing.length > 0; attempt++) {
    const targets = await chooseNewcomers(context, object, missing, avoid, () => true)
    if (targets.length < missing.length) break
    const staying = range(object.manifest.records.length).filter(slot => !missing.includes(slot))
    try {
      const rebuilt = (
        await rebuildDecoded(context, object, targets, staying, ({ record }, segment) => {
          blame(context, object.manifest.header.value, { record, kind: 'repair', segment })
        })
      ).map(target => target.slot)
      missing = missing.filter(slot => !rebuilt.includes(slot))
    } catch (error) {
      if (!(error instanceof WeftError) || context.signal.aborted) throw error
      break
    }
    for (const target of targets) if (missing.includes(target.slot)) avoid.add(target.member)
  }
  // The holders that failed have kept this `put` waiting long enough. The keeper tells them later.
  const failed = new Set(formerHolders.filter(peer => !holdersOf(object.manifest).includes(peer)))
  return (await publish(startRound(context, failed), object.manifest)) !== undefined && missing.length === 0
}
