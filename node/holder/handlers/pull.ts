import { multiplyRows } from '../../../protocols/coding/kernel.ts'
import type { Layout } from '../../../protocols/format/layout.ts'
import { picksOf, Prover } from '../../../protocols/integrity/challenge.ts'
import { blockOf } from '../../../protocols/integrity/tags.ts'
import { Refusal } from '../../../protocols/wire/protocol.ts'
import type { PullOutcome, PullStep } from '../../../protocols/wire/store.ts'
import { metered } from '../../swarm/streams/transport.ts'
import { StreamCorrector } from './correct-streams.ts'
import { withHelpStreams } from './help-streams.ts'
import type { HolderContext } from './holder-context.ts'

export interface Pulled {
  outcome: PullOutcome
  /** For each helper, the proof that its stream gives for the keeper's `fold` challenge. */
  folds: Uint8Array[]
}

/** The newcomer's part in a direct repair: mixes the helpers' streams into the pieces of a new share. */
export async function pull(
  { transport: plain, random }: HolderContext,
  layout: Layout,
  step: PullStep,
  signal: AbortSignal,
  append: (piece: Uint8Array) => Promise<void>
): Promise<Pulled> {
  const { helpers, combine, fold } = step
  const { alpha } = layout.code.spec
  const counts = helpers.map(({ order }) => order.value.mix.length)
  const total = counts.reduce((sum, count) => sum + count, 0)
  if (
    combine.length !== alpha ||
    combine.some(row => row.length !== total) ||
    counts.some(count => count > alpha) ||
    !fold.everyBlock
  )
    throw new Refusal('malformed')

  const orders = helpers.map(({ order }) => order.value)
  const slots = orders.map(({ slot }) => slot)
  const correctable =
    layout.code.corrector?.inRepair !== undefined &&
    total === helpers.length &&
    new Set([orders[0].target, ...slots]).size > slots.length &&
    [orders[0].target, ...slots].every(slot => slot < layout.code.spec.n)
  if (step.correct === true && !correctable) throw new Refusal('malformed')
  const corrector =
    step.correct === true ? new StreamCorrector(layout.code, orders[0].target, slots, random) : undefined

  let failed: number[] = []
  const transport = metered(plain)
  const folding = counts.map(count => ({ prover: new Prover(fold, layout), picks: picksOf(fold, layout, count) }))
  const whole = await withHelpStreams(transport, layout, helpers, signal, async streams => {
    for (let segment = 0; segment < layout.segments; segment++) {
      const received = await Promise.all(streams.map(async next => await next()))
      signal.throwIfAborted()
      failed = received.flatMap((fragments, i) => (fragments === undefined ? [i] : []))
      const piece =
        corrector !== undefined
          ? corrector.piece(received)
          : received.every(each => each !== undefined)
            ? multiplyRows(combine, received.flat())
            : undefined
      if (piece === undefined) return false
      folding.forEach(({ prover, picks }, i) => {
        const [pick, fragments] = [picks.next().value, received[i]]
        if (pick && fragments)
          prover.add(
            pick,
            pick.places.map(({ fragment, block }) => blockOf(fragments[fragment], layout.rowBytes(segment), block))
          )
      })
      await append(piece)
    }
    return true
  })
  return {
    outcome: { failed, wrong: [...(corrector?.liars ?? [])], whole, bytes: transport.bytes() },
    folds: folding.map(({ prover }) => prover.proof)
  }
}
