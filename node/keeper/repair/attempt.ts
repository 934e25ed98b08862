import type { RepairPlan } from '../../../protocols/coding/code.ts'
import { multiply, type Matrix } from '../../../protocols/coding/matrix.ts'
import { shareNameOf } from '../../../protocols/format/manifest.ts'
import { orderFormat } from '../../../protocols/format/repair-order.ts'
import { ORDER_LIFETIME_MS } from '../../../protocols/wire/help.ts'
import type { Helper } from '../../holder/handlers/help-streams.ts'
import type { MemberContext } from '../../objects/catalogue/context.ts'
import type { KeptObject } from '../../objects/catalogue/kept-object.ts'

/** How one try at one slot went. */
export type Attempt =
  | { kind: 'rebuilt' }
  /** The keeper has seen these helpers lie or fail for itself. */
  | { kind: 'helpers-failed'; slots: number[] }
  | { kind: 'newcomer-failed' }
  /** The newcomer said that it was at work for longer than it was allowed. */
  | { kind: 'stalled' }
  /** The newcomer, or the helpers that it points at. There is only its word for which. */
  | { kind: 'disputed'; slots: number[] }

export function ordersFor(
  { keys, now }: MemberContext,
  { manifest }: KeptObject,
  helpers: RepairPlan['helpers'],
  target: number,
  recipient: string
): Helper[] {
  return helpers.map(({ slot, mix }) => ({
    peer: manifest.records[slot].value.peer,
    order: orderFormat.sign(
      {
        v: 1,
        ...shareNameOf(manifest, slot),
        signer: keys.member.publicKey,
        mix,
        recipient,
        target,
        expiresAt: now() + ORDER_LIFETIME_MS
      },
      keys.member
    )
  }))
}

/** The rows of the fragments that a helper is told to send. */
export function streamRows(object: KeptObject, { slot, mix }: RepairPlan['helpers'][number]): Matrix {
  return multiply(object.layout.code.field, mix, object.rowsOf([slot]).get(slot) ?? [])
}
