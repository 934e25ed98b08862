import pMap from 'p-map'
import { messageOf, WeftError } from '../../../protocols/errors.ts'
import { toHex } from '../../../protocols/format/bytes.ts'
import { formatContentId } from '../../../protocols/format/content-id.ts'
import { quoted } from '../../../protocols/format/names.ts'
import { eraOf } from '../../../protocols/format/warrant.ts'
import { tagOf } from '../../../protocols/vault/history.ts'
import { DAY_MS, HOUR_MS } from '../../base/units.ts'
import { settleUnfinished } from '../../keeper/review.ts'
import { isReadable, verdictOn } from '../../objects/catalogue/verdict.ts'
import { isUnnamed, wasRemoved } from '../state/adopt.ts'
import { backlogOf } from '../state/backlog.ts'
import { withCache } from '../state/cache.ts'
import type { VaultContext } from '../state/context.ts'
import type { KeptVersion } from '../state/kept-versions.ts'
import { packTag } from '../state/pack-lists.ts'
import { examine, type VaultObject } from '../state/vault-objects.ts'
import { isBucket, packLocatorsOf, type Vault } from '../state/vault.ts'
import { packTagsOf } from '../verdict.ts'

const READS_AT_ONCE = 4
const RESUMABLE_MS = 30 * DAY_MS

type User = KeptVersion | VaultObject

/** Those of an interrupted backup, unless nobody has gone on with it for long. */
export async function unfinishedPacks(context: VaultContext, { id, name, packs }: Vault): Promise<VaultObject[]> {
  const locators = name === '' ? [] : (await withCache(context, id, cache => cache.keys('packs'))).map(toHex)
  const found = locators.flatMap(locator => packs.get(locator) ?? [])
  return found.some(({ storedAt }) => Math.abs(context.now() - storedAt) < RESUMABLE_MS) ? found : []
}

/** Those that journals name, and those of writes that are under way. It fails if a journal is missing. */
async function journalledPacks(context: VaultContext, vault: Vault): Promise<string[]> {
  const starts = [...context.vaults.writing].filter(each => each.vault === vault.id).map(({ since }) => since)
  const recent = [...vault.packs.values()].filter(({ storedAt }) => starts.some(since => storedAt >= since))
  const backlog = vault.name === '' || vault.journals.length === 0 ? undefined : await backlogOf(context, vault)
  const journals = [...(backlog?.pinned ?? []), ...(backlog?.unfolded ?? [])]
  return [...recent.map(pack => pack.locator), ...journals.flatMap(packLocatorsOf)]
}

/** Any of my peers may fold a bucket, and stores the packs before the version that names them. */
async function foldingPacks({ catalogue, now }: VaultContext, vault: Vault): Promise<string[]> {
  const news = isBucket(vault)
    ? (await catalogue.summaries()).filter(({ listedAt }) => Math.abs(now() - listedAt) < HOUR_MS)
    : []
  return news.flatMap(({ own }) => own?.locator ?? [])
}

/**
 * The shares, and the versions that the history does not keep. It may yet come to name one, and its word that one was
 * removed may be a thief's. One that was never stored drops out, and so do the remains of a removed one.
 */
async function otherUsers(context: VaultContext, vault: Vault): Promise<VaultObject[]> {
  const kept = new Set(vault.versions.map(({ locator }) => locator))
  const others = [...vault.versionObjects.values()].filter(({ locator }) => !kept.has(locator))
  const removed = new Set<VaultObject>(others.filter(object => !isUnnamed(vault.chronicle.history, object)))
  const users = []
  for (const { object, entry, evidence } of await examine<VaultObject>(context, [...vault.shares, ...others])) {
    if (entry.unfinished === true) await settleUnfinished(context, entry, evidence)
    const isVoid = removed.has(object)
      ? !isReadable(evidence)
      : object.note.kind === 'version' && verdictOn(evidence) === 'lost'
    if (!isVoid && (await context.catalogue.object(object)) !== undefined) users.push(object)
  }
  return users
}

/** It fails if any cannot be read, since that one might need all. */
async function tagsNeededBy(context: VaultContext, users: readonly User[]): Promise<Set<number>> {
  const tags = new Set<number>()
  async function add(user: User): Promise<void> {
    try {
      for (const tag of await packTagsOf(context, user)) tags.add(tag)
    } catch (cause) {
      context.signal.throwIfAborted()
      if ((await examine(context, [user])).length === 0 && (await wasRemoved(context, user))) return
      const problem = `No space can be freed while the ${user.note.kind} ${formatContentId(user.id)} cannot be read: ${messageOf(cause).split('\n')[0]}`
      const advice = 'Try again when more members are online, or give it up with `weft rm`.'
      throw new WeftError('too-few-shares', `${problem}\n${advice}`, { cause })
    }
  }
  await pMap(users, add, { concurrency: READS_AT_ONCE })
  return tags
}

/** The packs that no version, share, journal or unfinished write needs, as far as this peer knows. Those in `without` are left out of account. */
export async function unneededPacks(
  context: VaultContext,
  vault: Vault,
  without: readonly KeptVersion[] = []
): Promise<VaultObject[]> {
  if (vault.hasUnknownObjects || vault.chronicle.isNewerFormat)
    throw new WeftError('newer-format', 'A newer Weft has written to this vault. Upgrade to prune it.')
  if (vault.name !== '' && vault.chronicle.unread.length > 0)
    throw new WeftError(
      'too-few-shares',
      `No space can be freed while part of the history of ${quoted(vault.name)} cannot be read.`
    )
  const spared = new Set([
    ...(await journalledPacks(context, vault)),
    ...(await unfinishedPacks(context, vault)).map(({ locator }) => locator),
    ...(await foldingPacks(context, vault))
  ])
  const going = new Set(without.map(({ locator }) => locator))
  const staying = vault.versions.filter(({ locator }) => !going.has(locator))
  const others = await otherUsers(context, vault)
  // A vault that has been removed has no version left, so its history is not to be believed.
  if (vault.name === '' && others.some(({ note }) => note.kind === 'version')) return []
  const needed = await tagsNeededBy(context, [...staying, ...others])
  const leftOver = vault.name === '' ? vault.journals : []
  return [...vault.packs.values(), ...leftOver].filter(
    ({ locator }) => !needed.has(packTag(locator)) && !spared.has(locator)
  )
}

/** The parts of the history that it has done with. No version is among them: only a tombstone ends one. */
export function leftOvers({ now }: VaultContext, vault: Vault): VaultObject[] {
  const { pages, absorbed, heads } = vault.chronicle
  const isSpent = (page: VaultObject): boolean =>
    vault.name === '' ||
    absorbed.includes(tagOf(page)) ||
    // Each era writes the history afresh, and a thief may have filled the quota with pages.
    heads.some(head => eraOf(head) > page.era || now() - page.storedAt > RESUMABLE_MS)
  return [
    ...vault.pages.filter(page => !pages.some(({ locator }) => locator === page.locator) && isSpent(page)),
    ...(vault.name === '' && vault.versionObjects.size === 0 ? vault.settingsObjects : [])
  ]
}
