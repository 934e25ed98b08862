import type { BinEmptying } from '../../contract/bin-results.ts'
import { plural } from '../../base/units.ts'
import { emptyBin } from '../../objects/bin/empty.ts'
import { listBin } from '../../objects/bin/list.ts'
import { reviveNeeded } from '../prune/revive-needed.ts'
import type { VaultContext } from '../state/context.ts'
import { binContents, unheardWarning } from './items.ts'

/** Deletes for good what has been in the bin for at least `olderThan`. What is still needed comes back first. */
export async function empty(
  context: VaultContext,
  { olderThan = 0, key }: { olderThan?: number; key?: string }
): Promise<BinEmptying> {
  const memberKey = await context.memberKey(key)
  await binContents(context)
  await reviveNeeded(context)
  const bin = await listBin(context)
  const { freedBytes, failed } = await emptyBin(context, memberKey, bin.objects, olderThan)
  const warnings = unheardWarning(context, bin, 'and keep their part until it expires or you run this again')
  if (failed.length > 0) warnings.push(`${plural(failed.length, 'holder')} did not finish. Run this again.`)
  return { freedBytes, warnings }
}
