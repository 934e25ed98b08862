import { multiplyRows } from '../../protocols/coding/kernel.ts'
import type { Layout } from '../../protocols/format/layout.ts'
import { picksOf, Prover } from '../../protocols/integrity/challenge.ts'
import { blockOf } from '../../protocols/integrity/tags.ts'
import { Refusal } from '../../protocols/wire/protocol.ts'
import type { PullOutcome, PullStep } from '../../protocols/wire/store.ts'
import { metered, type Transport } from '../swarm/transport.ts'
import { withHelpStreams } from './help-streams.ts'

export interface Pulled {
  outcome: PullOutcome
  /** For each helper, the proof that its stream gives for the keeper's `fold` challenge. */
  folds: Uint8Array[]
}

/** The newcomer's part in a direct repair: mixes the helpers' streams into the pieces of a new share. */
export async function pull (plain: Transport, layout: Layout, step: PullStep, signal: AbortSignal, append: (piece: Uint8Array) => Promise<void>): Promise<Pulled> {
  const { helpers, combine, fold } = step
  const { alpha } = layout.code.spec
  const counts = helpers.map(({ order }) => order.value.mix.length)
  const total = counts.reduce((sum, count) => sum + count, 0)
  if (combine.length !== alpha || combine.some(row => row.length !== total) || counts.some(count => count > alpha) || !fold.everyBlock) throw new Refusal('malformed')

  const transport = metered(plain)
  const folding = counts.map(count => ({ prover: new Prover(fold, layout), picks: picksOf(fold, layout, count) }))
  const failed = await withHelpStreams(transport, layout, helpers, signal, async streams => {
    for (let segment = 0; segment < layout.segments; segment++) {
      const received = await Promise.all(streams.map(async next => await next()))
      signal.throwIfAborted()
      if (!received.every(fragments => fragments !== undefined)) return received.flatMap((fragments, i) => fragments === undefined ? [i] : [])
      folding.forEach(({ prover, picks }, i) => {
        const pick = picks.next().value
        if (pick !== undefined) prover.add(pick, pick.places.map(({ fragment, block }) => blockOf(received[i][fragment], layout.rowBytes(segment), block)))
      })
      await append(multiplyRows(combine, received.flat()))
    }
    return []
  })
  return { outcome: { failed, bytes: transport.bytes() }, folds: folding.map(({ prover }) => prover.proof) }
}
