// Brings items back from the bin, with the packs that they need. It can be cut short, and run again: a version that is
// back joins its history by itself (state/adopt.ts), and upkeep revives the packs of every version that is kept.
import { WeftError } from '../../../protocols/errors.ts'
import { formatContentId, isContentId, parseContentId } from '../../../protocols/format/content-id.ts'
import { fromPrintable, quoted } from '../../../protocols/format/names.ts'
import { saying, tagOf } from '../../../protocols/vault/history.ts'
import type { BinUndoing } from '../../contract/bin-results.ts'
import { revive } from '../../objects/bin/revive.ts'
import { resolveMachine } from '../../swarm/membership/machines.ts'
import { reviveNeeded } from '../prune/revive-needed.ts'
import type { VaultContext } from '../state/context.ts'
import { completed } from '../state/current.ts'
import { nextSequence, vaultWithId, withVault } from '../state/vault.ts'
import { judgeVersions } from '../verdict.ts'
import { canBeRead } from '../prune/holds.ts'
import { commit } from '../write/commit.ts'
import { updateLink } from '../write/link.ts'
import { withSettings } from '../write/settings.ts'
import { binContents, goneWarning, unheardWarning, type Item } from './items.ts'
import { settleReturned } from './returned.ts'

const SHORTEST_START = 16
const MOST_LISTED = 5

export interface Wanted {
  /** IDs, the starts of IDs, or names. */
  items?: readonly string[]
  /** A machine of mine. */
  by?: string
  since?: number
}

/** A vault's name stands for all of its versions. */
function itemsMeantBy(items: readonly Item[], text: string): Item[] {
  const start = isContentId(text) ? formatContentId(parseContentId(text)) : text.trim().replace(/…$/, '').toLowerCase()
  const spellings = [text, fromPrintable(text)].map(each => each.normalize('NFC').replace(/:$/, ''))
  const found = items.filter(
    ({ name, parts }) =>
      spellings.includes(name?.normalize('NFC') ?? '/') ||
      (start.length >= SHORTEST_START && parts.some(({ own }) => own.id.startsWith(start)))
  )
  const shown = quoted(text.slice(0, 80))
  if (found.length === 0)
    throw new WeftError('not-found', `Nothing in the bin fits ${shown}, so nothing was changed. See \`weft bin ls\`.`)
  if (found.length === 1 || found.every(({ kind, vault }) => kind === 'version' && vault === found[0].vault))
    return found
  const choices = found.slice(0, MOST_LISTED).map(({ id, kind }) => `  ${id}  ${kind}`)
  throw new WeftError('usage', `${shown} fits ${found.length} items in the bin. Give the ID:\n${choices.join('\n')}`)
}

/** Returns what the user should know. */
async function rejoinVault(context: VaultContext, id: string, items: readonly Item[]): Promise<string[]> {
  return await withVault(context, await vaultWithId(context, id), async locked => {
    let vault = await completed(context, await vaultWithId(context, locked.id))
    if (vault.name === '') return []
    const removed = items.find(({ kind }) => kind === 'vault')
    const { writer } = vault.settings
    const staying = context.network.roster.peer(writer) === undefined ? undefined : writer
    if (removed !== undefined) vault = await withSettings(context, vault, { writer: staying })
    // The rule that removed it would do so again.
    const tags = items.flatMap(({ kind, parts }) => (kind === 'version' ? tagOf(parts[0].own) : []))
    const held = vault.versions.slice(0, -1).filter(version => tags.includes(tagOf(version)))
    await commit(context, vault, saying(held.map(tagOf), { held: 'revived', heldBy: nextSequence(context) }))
    const newest = vault.versions.at(-1)
    if (newest !== undefined) await updateLink(context, vault, newest)
    return removed === undefined ? [] : await settleReturned(context, id)
  })
}

/** The IDs of a vault's versions that cannot be read whole. */
async function unreadableAmong(context: VaultContext, id: string): Promise<string[]> {
  const vault = await vaultWithId(context, id)
  const verdicts = await judgeVersions(context, vault)
  return vault.versions.flatMap(version =>
    canBeRead(verdicts.get(version.locator)) ? [] : formatContentId(version.id)
  )
}

export async function undo(context: VaultContext, { items: named = [], by, since }: Wanted): Promise<BinUndoing> {
  if (named.length > 0 === (by !== undefined || since !== undefined))
    throw new WeftError('usage', 'Name what to bring back, or give --by or --since. `weft bin ls` lists the bin.')
  const { network, me } = context
  const machine =
    by === undefined ? undefined : resolveMachine(network.roster, me.member, by, each => each.retired).peer
  const isolation = network.isolation()
  if (isolation !== undefined) throw isolation
  const contents = await binContents(context)
  const fits = ({ parts }: Item): boolean =>
    parts.some(part => part.removedAt >= (since ?? 0) && (machine === undefined || part.by.includes(machine)))
  const found =
    named.length > 0 ? named.flatMap(text => itemsMeantBy(contents.items, text)) : contents.items.filter(fits)
  // Whoever has an ended share's ID could read it again.
  const items = [...new Set(found)].filter(({ kind }) => named.length > 0 || kind !== 'share')

  const parts = items.flatMap(item => item.parts)
  for (const { own } of parts) if (own.vault?.kind === 'version') context.vaults.admitted.add(own.locator)
  const back = new Set(
    (
      await revive(
        context,
        parts.flatMap(({ copies }) => copies)
      )
    ).map(({ own }) => own?.id)
  )
  // A thief can make up a vault's ID.
  const vaults = new Set(items.flatMap(({ vault }) => vault ?? []).filter(id => context.vaults.hasKeysOf(id)))
  const warnings = named.length > 0 ? [] : goneWarning(contents.gone.filter(fits))
  for (const id of vaults) {
    const ofVault = items.filter(({ vault }) => vault === id)
    warnings.push(...(await rejoinVault(context, id, ofVault)))
  }
  if (named.length === 0) warnings.push(...unheardWarning(context, contents, 'so run this again when they are back'))
  await reviveNeeded(context)
  for (const id of vaults) for (const unreadable of await unreadableAmong(context, id)) back.delete(unreadable)

  const ids = parts.flatMap(({ own }) => (own.vault?.kind === 'journal' ? [] : own.id))
  for (const id of ids.filter(each => back.has(each))) context.emit({ type: 'restored', id })
  return {
    restored: ids.filter(id => back.has(id)),
    waiting: ids.filter(id => !back.has(id)),
    leftShares: found.filter(item => !items.includes(item)).map(({ id }) => id),
    warnings
  }
}
