import type { RepairPlan } from '../../../protocols/coding/code.ts'
import { withHelpStreams } from '../../holder/handlers/help-streams.ts'
import type { MemberContext } from '../../objects/catalogue/context.ts'
import type { KeptObject } from '../../objects/catalogue/kept-object.ts'
import { ordersFor, streamRows } from './attempt.ts'

export type OnHelperLie = (slot: number, segment: number) => void

/**
 * Pulls helpers' streams to this peer and checks their tags, segment by segment, for as long as `use` says to go on.
 * `use` gets each helper's fragments, or nothing for one that has lied or failed. Returns the slots of those.
 */
export async function checkStreams(
  context: MemberContext,
  object: KeptObject,
  helpers: RepairPlan['helpers'],
  target: number,
  onLie: OnHelperLie,
  use: (fragments: Array<Uint8Array[] | undefined>) => Promise<boolean>
): Promise<number[]> {
  const { layout, tagger } = object
  const rows = helpers.map(helper => streamRows(object, helper))
  const failed = new Set<number>()
  await withHelpStreams(
    context.transport,
    layout,
    ordersFor(context, object, helpers, target, context.me.peer),
    context.signal,
    async streams => {
      for (let segment = 0; segment < layout.segments; segment++) {
        const received = await Promise.all(
          streams.map(async (next, i) => (failed.has(helpers[i].slot) ? undefined : await next()))
        )
        context.signal.throwIfAborted()
        const all = helpers.flatMap(({ slot }, i) =>
          (received[i] ?? []).map((fragment, j) => ({ slot, fragment, row: rows[i][j] }))
        )
        const sound =
          all.length === 0
            ? []
            : tagger.checkFragments(
                segment,
                layout.rowBytes(segment),
                all.map(({ row }) => row),
                all.map(({ fragment }) => fragment)
              )
        const liars = new Set(all.filter((_, i) => !sound[i]).map(({ slot }) => slot))
        for (const slot of liars) onLie(slot, segment)
        for (const { slot } of helpers.filter(({ slot }, i) => received[i] === undefined || liars.has(slot)))
          failed.add(slot)
        if (!(await use(helpers.map(({ slot }, i) => (failed.has(slot) ? undefined : received[i]))))) return
      }
    }
  )
  return [...failed]
}
