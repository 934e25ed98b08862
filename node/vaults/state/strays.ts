// Nothing dates a signature, so a retired machine can make up an old version at any time, and have a member show it. One
// that turns up after the history has been written afresh is a stray: it is neither the newest nor seen by any rule, and
// it stays until the user removes it. Honest holders take no first share from a retired machine, so a stray does join
// the history if it could be read from such shares without any one member.
import { isFirstRecord } from '../../../protocols/format/manifest.ts'
import { eraOf } from '../../../protocols/format/warrant.ts'
import { membersToSpare } from '../../objects/catalogue/verdict.ts'
import { isUnnamed } from './adopt.ts'
import type { VaultContext } from './context.ts'
import type { Chronicle } from './histories.ts'
import { retiredIn } from './rebuild.ts'
import { examine, type VaultObjectOf } from './vault-objects.ts'

type VersionObject = VaultObjectOf<'version'>

interface Known {
  chronicle: Chronicle
  versionObjects: ReadonlyMap<string, VersionObject>
}

export function isStray(context: VaultContext, { history, heads }: Chronicle, object: VersionObject): boolean {
  if (!isUnnamed(history, object) || context.vaults.admitted.has(object.locator)) return false
  const era = retiredIn(context, object)
  return era > 0 && heads.some(head => eraOf(head) >= era)
}

export function straysOf(context: VaultContext, { chronicle, versionObjects }: Known): VersionObject[] {
  return [...versionObjects.values()].filter(object => isStray(context, chronicle, object))
}

/** Says whether any has turned out to be from before its machine's retirement. */
export async function admitStrays(context: VaultContext, vault: Known): Promise<boolean> {
  const { network, vaults, me } = context
  const before = vaults.admitted.size
  for (const { object, evidence } of await examine(context, straysOf(context, vault))) {
    const { manifest, outcomes } = evidence
    const { header, records } = manifest
    const places = records.map(({ value }) => ({ member: network.roster.peer(value.peer)?.member ?? '' }))
    const firsts = outcomes.map((outcome, slot) => (isFirstRecord(manifest, records[slot]) ? outcome : 'lost'))
    // A copy that upkeep has recoded since shows nothing.
    const isOld = network.roster.isByRetired(header, me.member)
      ? membersToSpare(header.value.shape.code.k, places, firsts) > 0
      : eraOf(header) < retiredIn(context, object)
    if (isOld) vaults.admitted.add(object.locator)
  }
  return vaults.admitted.size > before
}
