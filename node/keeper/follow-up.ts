import pMap from 'p-map'
import type { Accusation } from '../../protocols/format/report.ts'
import { Chore } from '../base/chore.ts'
import { ignore } from '../base/environment.ts'
import type { Context } from '../objects/context.ts'
import type { ReportBook } from '../swarm/report-book.ts'
import { checkReportedPiece } from './inquest.ts'

const MAX_QUEUED = 256
const AT_ONCE = 4

/** Looks into each new report at once. A report alone only makes a member suspect; what this finds can ban it. */
export function followUp (base: Omit<Context, 'signal'>, book: ReportBook): Chore {
  const queue: Accusation[] = []
  const chore = new Chore('follow-up', () => Infinity, base.log, async signal => {
    await pMap(queue.splice(0), async accusation => {
      if (base.standingOf(accusation.member) !== 'banned') await checkReportedPiece({ ...base, signal }, accusation).catch(ignore)
    }, { concurrency: AT_ONCE })
  })
  book.on('report', ({ value }) => {
    if (queue.push(value) > MAX_QUEUED) queue.shift()
    chore.soon()
  })
  return chore
}
