// What only an object's owner can do for it, besides repairs.
import { objectName } from '../../protocols/format/header.ts'
import { eraOfSigner } from '../../protocols/format/warrant.ts'
import type { Summary } from '../objects/catalogue/summary.ts'
import type { DefaultKeepers } from '../objects/catalogue/default-keepers.ts'
import type { KeeperOrder } from '../objects/catalogue/entry.ts'
import type { Assessment } from '../objects/catalogue/overview.ts'
import { slotsInPlace } from '../objects/catalogue/verdict.ts'
import type { Round } from '../swarm/streams/transport.ts'
import type { KeeperContext } from './context.ts'
import { regrant } from './grants/regrant.ts'
import type { Task } from './task-queue.ts'

export function taskFor(assessment: Assessment, kind: Task['kind'], run: Task['run']): Task {
  const { summary, outcomes, leaving } = assessment
  const circumstances = [
    summary.digest,
    ...leaving,
    ...(kind === 'repair' ? outcomes.map(each => each === 'ok') : [])
  ].join()
  return { kind, key: summary, margin: slotsInPlace(assessment) - summary.code.k, circumstances, run }
}

/** Whether an object of mine has no grant since my last retirement, so that the retired machine can still sign for it. */
export function isBehindEra({ keys }: Pick<KeeperContext, 'keys'>, { own, era }: Summary): boolean {
  return own !== undefined && era < eraOfSigner(keys.member)
}

export async function changeGrant(
  context: Round<KeeperContext>,
  summary: Summary,
  orders: readonly KeeperOrder[]
): Promise<undefined> {
  await context.objectLocks.run(objectName(summary), async () => {
    const entry = await context.catalogue.update(summary, before => {
      const { keeperOrders: earlier = [] } = before
      const added = orders.filter(({ member }) => !earlier.some(order => order.member === member))
      return added.length === 0 ? before : { ...before, keeperOrders: [...earlier, ...added] }
    })
    if (entry !== undefined && (entry.keeperOrders !== undefined || isBehindEra(context, summary)))
      await regrant(context, entry)
  })
}

/** If the object's grant is behind my orders, the swarm's list of keepers, or my last retirement. */
export function regrantTask(context: Round<KeeperContext>, assessment: Assessment, defaults: DefaultKeepers): Task[] {
  const { summary, verdict } = assessment
  const orders = defaults.ordersFor(summary)
  // It may only seem unreachable, under a header that the retired machine has made up.
  if (isBehindEra(context, summary)) return [taskFor(assessment, 'regrant', () => changeGrant(context, summary, []))]
  if (verdict === 'unreachable' || (orders.length === 0 && !summary.isUnsettled)) return []
  return [taskFor(assessment, 'regrant', () => changeGrant(context, summary, orders))]
}
