// A lie is held against a share for as long as it is held against the member. After that the share has to prove itself
// in full. If it cannot, it is rebuilt like a lost one, and the same member may take it.
import { REPORT_LIFETIME_MS } from '../../../protocols/wire/reports.ts'
import type { CatalogueContext } from './context.ts'
import type { Finding } from './entry.ts'
import type { Summary } from './summary.ts'

async function setAside(
  { catalogue }: Pick<CatalogueContext, 'catalogue'>,
  summaries: readonly Summary[],
  isPardoned: (member: string, finding: Finding) => boolean
): Promise<void> {
  for (const summary of summaries) {
    const applies = (finding: Finding): boolean =>
      finding.outcome === 'lied' &&
      summary.slots.some(({ share, member }) => share === finding.share && isPardoned(member, finding))
    if (!summary.findings.some(applies)) continue
    const pardoned = (finding: Finding): Finding =>
      applies(finding) ? { ...finding, outcome: 'lost', unproven: true, pardoned: true } : finding
    await catalogue.update(summary, before => ({ ...before, findings: before.findings?.map(pardoned) }))
  }
}

export async function forgetLiesOf(context: Pick<CatalogueContext, 'catalogue'>, liar: string): Promise<void> {
  await setAside(context, await context.catalogue.summaries(), member => member === liar)
}

/** A ban ends by itself after a while. */
export async function forgetLapsedLies(context: CatalogueContext, summaries: readonly Summary[]): Promise<void> {
  const hasLapsed = (member: string, { since }: Finding): boolean =>
    context.now() - since >= REPORT_LIFETIME_MS && context.standingOf(member) !== 'banned'
  await setAside(context, summaries, hasLapsed)
}
