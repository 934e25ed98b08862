import { formatContentId } from '../../../protocols/format/content-id.ts'
import { asArgument, quoted } from '../../../protocols/format/names.ts'
import type { BinEmptying } from '../../contract/bin-results.ts'
import { plural } from '../../base/units.ts'
import { emptyBin } from '../../objects/bin/empty.ts'
import { listBin, type BinnedObject } from '../../objects/bin/list.ts'
import { reviveNeeded, withUnknownPacks } from '../prune/revive-needed.ts'
import type { VaultContext } from '../state/context.ts'
import { knownVaults } from '../state/vault.ts'
import { binContents, unheardWarning } from './items.ts'

function isPackOf(id: string, { own, why }: BinnedObject): boolean {
  return why !== 'replaced' && own?.vault?.kind === 'pack' && own.vault.id === id
}

/** Leaves out the packs of each vault that cannot tell which it needs, as when an undone version waits for its holders. */
async function knownToBeUnneeded(
  context: VaultContext,
  all: BinnedObject[]
): Promise<{ objects: BinnedObject[]; warnings: string[] }> {
  let objects = all
  const warnings = []
  for (const vault of await knownVaults(context)) {
    const unread = objects.some(each => isPackOf(vault.id, each)) ? await withUnknownPacks(context, vault) : undefined
    if (unread === undefined) continue
    objects = objects.filter(each => !isPackOf(vault.id, each))
    const id = formatContentId(unread.id)
    const giveUp = unread === vault.versions.at(-1) ? `vault rm ${asArgument(vault.name)}` : `rm ${id}`
    warnings.push(
      `The data of ${quoted(vault.settings.name)} stays in the bin, since ${id} cannot be read now and may need it. ` +
        `Run this again when more members are online, or after \`weft ${giveUp}\`.`
    )
  }
  return { objects, warnings }
}

/** Deletes for good what has been in the bin for at least `olderThan`. What is still needed comes back first. */
export async function empty(
  context: VaultContext,
  { olderThan = 0, key }: { olderThan?: number; key?: string }
): Promise<BinEmptying> {
  const memberKey = await context.memberKey(key)
  await binContents(context)
  await reviveNeeded(context)
  const bin = await listBin(context)
  const { objects, warnings } = await knownToBeUnneeded(context, bin.objects)
  const { freedBytes, failed } = await emptyBin(context, memberKey, objects, olderThan)
  warnings.push(...unheardWarning(context, bin, 'so that part stays until it expires or you run this again'))
  if (failed.length > 0) warnings.push(`${plural(failed.length, 'holder')} did not finish. Run this again.`)
  return { freedBytes, warnings }
}
