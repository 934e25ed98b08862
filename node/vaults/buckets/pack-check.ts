import type { Version } from '../../../protocols/vault/version.ts'
import type { VaultContext } from '../state/context.ts'
import { findMarks } from '../state/marks.ts'
import { packLocatorsOf, type Vault } from '../state/vault.ts'
import { PackCheckFailed } from '../write/store-version.ts'

/**
 * The writer's half of what state/marks.ts describes, for a journal or a fold that has just been stored. Returns the
 * packs that are condemned. Unlike a backup, a bucket has no files to store again, so a lost pack does not stop it.
 */
export async function condemnedAmong(
  context: VaultContext,
  { keys }: Vault,
  named: Pick<Version, 'packs'>,
  witnesses: readonly string[],
  quorum: number = 0
): Promise<string[]> {
  if (named.packs.size === 0) return []
  const { condemned, heard } = await findMarks(context, keys, packLocatorsOf(named))
  const known = new Set(witnesses)
  if (heard.filter(peer => known.has(peer)).length < Math.max(quorum, Math.min(2, known.size)))
    throw new PackCheckFailed('unheard')
  return [...condemned]
}
