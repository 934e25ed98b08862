import { isDeepStrictEqual } from 'node:util'
import { WeftError } from '../../../protocols/errors.ts'
import { sameBytes } from '../../../protocols/format/bytes.ts'
import { toCbor } from '../../../protocols/format/cbor.ts'
import { asArgument, quoted } from '../../../protocols/format/names.ts'
import { MAX_VAULT_NAME_BYTES } from '../../../protocols/format/vault-note.ts'
import { source, type History, type Settings, type Source } from '../../../protocols/vault/history.ts'
import { vaultNameFrom } from '../../../protocols/vault/name.ts'
import type { VaultContext } from '../state/context.ts'
import { afresh, nextSequence, type Vault } from '../state/vault.ts'
import { commit } from './commit.ts'

export function checkVaultName(name: string): void {
  if (vaultNameFrom(name) === name) return
  const rule = `a name has 1 to ${MAX_VAULT_NAME_BYTES} bytes, none of / \\ : ~, and no dash or space in front`
  throw new WeftError(
    'usage',
    `${quoted(name.slice(0, 80))} cannot name a vault: ${rule}. Try ${quoted(vaultNameFrom(name))}.`
  )
}

/** A courtesy between the member's peers. Safety does not rest on it, since a copy of a repo has the same peer ID. */
export function isWriter({ me }: Pick<VaultContext, 'me'>, { settings }: Vault): boolean {
  return settings.writer === me.peer
}

export function requireWriter(context: VaultContext, vault: Vault): void {
  if (isWriter(context, vault)) return
  const name = quoted(vault.name)
  throw new WeftError(
    'not-writer',
    `Another of your peers, ${vault.settings.writer}, writes ${name}.\n` +
      `To keep this machine's files apart, name another vault with --vault. To write ${name} from here instead, run \`weft vault take ${asArgument(vault.name)}\`.`
  )
}

/** Stores a vault's settings, with this peer as its writer unless another is given, if they are not like that already. */
export async function withSettings(
  context: VaultContext,
  vault: Vault,
  { name, flags, writer }: Partial<Pick<Settings, 'name' | 'flags' | 'writer'>>
): Promise<Vault> {
  const { sequence, ...before } = vault.settings
  const wanted = {
    createdAt: before.createdAt,
    name: name ?? (before.name || vault.name),
    flags: flags ?? before.flags,
    writer: writer ?? context.me.peer
  }
  if (isDeepStrictEqual(wanted, before) && vault.chronicle.history.settings === vault.settings) return vault
  await commit(context, vault, { settings: { ...wanted, sequence: nextSequence(context, sequence) } })
  return await afresh(context, { id: vault.id, name: name ?? vault.name })
}

/** Nothing if the history has that source already. */
export function sourceChange(context: VaultContext, history: History, given: Source): Pick<History, 'source'> {
  const before = history.source
  if (before !== undefined && sameBytes(toCbor(source, before), toCbor(source, given))) return {}
  return { source: { ...source.parse(given), sequence: nextSequence(context, before?.sequence) } }
}
