// A removed vault that has come back must not displace a newer one, nor lose at once what it was brought back for.
import { formatContentId } from '../../../protocols/format/content-id.ts'
import { asArgument, quoted } from '../../../protocols/format/names.ts'
import { saying, tagOf } from '../../../protocols/vault/history.ts'
import { keptForWindow } from '../buckets/history.ts'
import type { VaultContext } from '../state/context.ts'
import { isBucket, knownVaults, nextSequence, vaultWithId, type Vault } from '../state/vault.ts'
import { commit } from '../write/commit.ts'

/** The oldest vault of a name has it bare. One that a retired machine has written to may be a decoy, and gets no such care. */
async function yieldName(context: VaultContext, { id, keys, settings }: Vault): Promise<string[]> {
  const namesakes = async (): Promise<Vault[]> =>
    (await knownVaults(context, settings.name)).filter(each => each.name !== '' && each.settings.name === settings.name)
  const others = (await namesakes()).filter(each => each.id !== id)
  if (others.length === 0) return []
  const trusted = others.filter(({ suspectSince }) => suspectSince === 0)
  const createdAt = Math.max(settings.createdAt, ...trusted.map(each => each.settings.createdAt + 1))
  if (createdAt > settings.createdAt) {
    const sequence = nextSequence(context, settings.sequence)
    await commit(context, { id, keys }, { settings: { ...settings, createdAt, sequence } })
  }
  const name = (await namesakes()).find(each => each.id === id)?.name ?? settings.name
  return [
    `You have another vault ${quoted(settings.name)}. The one that is back is called ${quoted(name)}; \`weft vault rename\` changes that.`
  ]
}

/** S3 deletes only an empty bucket, and its rule may already be done with the version from before the deleting began. */
async function holdLastFull(context: VaultContext, vault: Vault): Promise<string[]> {
  const { versions, name } = vault
  if (!isBucket(vault) || versions.at(-1)?.note.files !== 0) return []
  const from = versions.indexOf(keptForWindow(versions) ?? versions[0])
  const held = versions.slice(from).filter(({ note }) => note.files > 0)
  const full = held.toSorted((a, b) => a.note.files - b.note.files).at(-1)
  if (full === undefined) return []
  await commit(context, vault, saying(held.map(tagOf), { held: 'revived', heldBy: nextSequence(context) }))
  return [
    `The bucket ${quoted(name)} was emptied before it was deleted, and is empty. \`weft get ${formatContentId(full.id)}\` has its files. ` +
      `That version is held until \`weft vault release ${asArgument(name)}\`.`
  ]
}

/** Returns what the user should know. The caller has the vault's lock. */
export async function settleReturned(context: VaultContext, id: string): Promise<string[]> {
  const warnings = await yieldName(context, await vaultWithId(context, id))
  const vault = (await knownVaults(context)).find(each => each.id === id)
  return vault === undefined ? warnings : [...warnings, ...(await holdLastFull(context, vault))]
}
