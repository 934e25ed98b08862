// Adds to a vault's history, by writing a head. Most heads only carry the new facts along. Now and then they move to a page,
// which takes in the latest pages that are not much larger, so that a fact is stored again only a few times in its life.
import { WeftError } from '../../../protocols/errors.ts'
import { toCbor } from '../../../protocols/format/cbor.ts'
import { checkedCounter } from '../../../protocols/format/warrant.ts'
import { sealChunk } from '../../../protocols/vault/chunk.ts'
import { headFormat, MAX_SEALED_HEAD_BYTES, succeeding } from '../../../protocols/vault/head.ts'
import {
  headContent,
  historyPage,
  holdIn,
  MAX_ABSORBED,
  MAX_PAGE_FACTS,
  MAX_PAGES,
  mergeHistories,
  tagOf,
  type HeadContent,
  type History,
  type PageRef
} from '../../../protocols/vault/history.ts'
import { ignore } from '../../base/environment.ts'
import { choosePlacement } from '../../objects/write/store-object.ts'
import type { VaultContext } from '../state/context.ts'
import { swapHeads } from '../state/current.ts'
import type { Chronicle } from '../state/histories.ts'
import { keptVersions } from '../state/kept-versions.ts'
import { dueIn } from '../state/timetable.ts'
import { chronicleOf, type Vault } from '../state/vault.ts'
import { deleteVaultObject, storeVaultObject } from './store-vault-object.ts'

/** The rest of a head's room is for when no page can be stored, as on a full quota. */
const FULL_HEAD = { bytes: 2500, facts: 256 }
const GROWTH = 2
const TIPS_IN_HEAD = 4
/** An older removal is known by its tombstone alone. */
const REMEMBERED_REMOVALS = 10_000

type Target = Pick<Vault, 'id' | 'keys'>
type Content = Omit<HeadContent, 'v'>

export interface CommitOptions {
  /** Store the whole history again, and give up the pages that cannot be read. */
  afresh?: boolean
}

/** What a machine needs first, even if it can read no page. */
function essentialsOf(history: History, owner: string): History {
  const versions = keptVersions(history, owner)
  const tips = versions.filter(({ isTip }, i) => isTip || i === versions.length - 1).slice(-TIPS_IN_HEAD)
  const { settings, schedule, run, reviewed } = history
  return {
    settings,
    schedule,
    run,
    reviewed,
    versions: new Map(tips.map(tip => [tagOf(tip), history.versions.get(tagOf(tip)) ?? {}]))
  }
}

/** What a removed vault needs if it comes back from the bin, and the notes of its versions do not have. */
function keptForUndoing({ source, versions }: History): Array<Partial<History>> {
  const holds = { versions: new Map([...versions].filter(([, facts]) => holdIn(facts) !== undefined)) }
  return [{ ...holds, source }, { source }, holds]
}

function withoutOldRemovals(history: History): History {
  const removals = [...history.versions].filter(([, facts]) => facts.removedAt !== undefined)
  const old = removals.sort(([, a], [, b]) => (b.removedAt ?? 0) - (a.removedAt ?? 0)).slice(REMEMBERED_REMOVALS)
  const versions = new Map(history.versions)
  for (const [tag] of old) versions.delete(tag)
  return { ...history, versions }
}

async function storePages(context: VaultContext, { id, keys }: Target, history: History): Promise<PageRef[]> {
  const facts = [...history.versions]
  const pages: PageRef[] = []
  do {
    const page: History = { ...(pages.length === 0 ? history : {}), versions: new Map(facts.splice(0, MAX_PAGE_FACTS)) }
    const content = await sealChunk(keys.historyKey, toCbor(historyPage, { v: 1, ...page }), context.random)
    const placement = await choosePlacement(context, history.settings?.flags ?? {}, content.length, { history: true })
    const note = { v: 1, id, kind: 'history' } as const
    const { object } = await storeVaultObject(context, placement, { note, size: content.length, content })
    await context.vaults.histories.keepPage(id, object, content, page)
    const { locator, size, segmentBytes } = object
    pages.push({ id: object.id, locator, size, segmentBytes, facts: page.versions.size })
  } while (facts.length > 0)
  return pages
}

async function withNewPage(
  context: VaultContext,
  vault: Target,
  { pages, absorbed }: Chronicle,
  recent: History,
  afresh: boolean
): Promise<Pick<Content, 'pages' | 'absorbed'>> {
  const [staying, parts] = [[...pages], [recent]]
  for (let facts = recent.versions.size; staying.length > 0; staying.pop()) {
    const last = staying[staying.length - 1]
    const page = await context.vaults.histories.page(vault.id, vault.keys, last)
    if (!afresh && (page === undefined || last.facts > GROWTH * facts)) break
    if (page !== undefined) parts.push(page)
    facts += last.facts
  }
  const merged = mergeHistories(parts)
  const stored = await storePages(context, vault, staying.length === 0 ? withoutOldRemovals(merged) : merged)
  return {
    pages: [...staying, ...stored],
    absorbed: [...absorbed, ...pages.slice(staying.length).map(tagOf)].slice(-MAX_ABSORBED)
  }
}

/** Returns undefined if it is larger than that. */
async function sealed(
  { random }: VaultContext,
  { keys }: Target,
  content: Content,
  mostBytes: number
): Promise<Uint8Array | undefined> {
  if (content.pages.length > MAX_PAGES) return undefined
  const absorbed = content.absorbed.slice(-MAX_ABSORBED)
  const bytes = await sealChunk(keys.historyKey, toCbor(headContent, { v: 1, ...content, absorbed }), random)
  return bytes.length > mostBytes ? undefined : bytes
}

/** The next head's sealed part, the pages that it names, and whether it has all that this peer has found. */
async function nextContent(
  context: VaultContext,
  vault: Target,
  chronicle: Chronicle,
  facts: Partial<History>,
  whole: History,
  afresh: boolean
): Promise<{ bytes: Uint8Array; pages: PageRef[]; hasFound: boolean }> {
  const essentials = essentialsOf(whole, context.me.member)
  const fitting = async (content: Content, mostBytes: number, hasFound = true): ReturnType<typeof nextContent> => {
    const bytes = await sealed(context, vault, content, mostBytes)
    if (bytes === undefined) throw new WeftError('too-large', 'The history of this vault is too long. Prune it.')
    return { bytes, pages: content.pages, hasFound }
  }
  if (whole.settings?.ended) {
    const ending = (recent: History): ReturnType<typeof nextContent> =>
      fitting({ recent, pages: [], absorbed: chronicle.pages.map(tagOf) }, MAX_SEALED_HEAD_BYTES)
    for (const kept of keptForUndoing(whole)) {
      const content = await ending(mergeHistories([essentials, kept])).catch(ignore)
      if (content !== undefined) return content
    }
    return await ending(essentials)
  }

  const { pages, absorbed } = chronicle
  const given = mergeHistories([chronicle.recent, facts, essentials])
  const recent = mergeHistories([given, chronicle.found ?? {}])
  const isSmall = !afresh && recent.versions.size <= FULL_HEAD.facts
  const small = isSmall ? await fitting({ recent, pages, absorbed }, FULL_HEAD.bytes).catch(ignore) : undefined
  if (small !== undefined) return small
  try {
    const stored = await withNewPage(context, vault, chronicle, recent, afresh)
    return await fitting({ recent: essentials, ...stored }, MAX_SEALED_HEAD_BYTES)
  } catch (error) {
    if (afresh || !(error instanceof WeftError) || context.signal.aborted) throw error
    return await fitting({ recent, pages, absorbed }, MAX_SEALED_HEAD_BYTES)
      .catch(() => fitting({ recent: given, pages, absorbed }, MAX_SEALED_HEAD_BYTES, false))
      .catch(() => Promise.reject(error))
  }
}

/** `change` is given the history as it stands, and returns what to add. Returns the peers that have the new head. */
export async function commit(
  context: VaultContext,
  vault: Target,
  change: Partial<History> | ((history: History) => Partial<History>) = {},
  { afresh = false }: CommitOptions = {}
): Promise<string[]> {
  const { vaults, heads, me, keys } = context
  const { head, pages, replaced } = await vaults.histories.lock.run(vault.id, async () => {
    const chronicle = await chronicleOf(context, vault)
    if (chronicle.isNewerFormat)
      throw new WeftError('newer-format', 'A newer Weft has written to this vault. Upgrade to change it.')
    const { sequence, before } = succeeding(chronicle.rebuilt ? [] : chronicle.heads, me.peer)
    checkedCounter(sequence, keys.member)
    const facts = typeof change === 'function' ? change(chronicle.history) : change
    const whole = mergeHistories([chronicle.history, facts])
    const { bytes, pages, hasFound } = await nextContent(context, vault, chronicle, facts, whole, afresh)
    const head = headFormat.sign(
      {
        v: 1,
        owner: me.member,
        vault: vault.id,
        machine: me.peer,
        sequence,
        before,
        at: vaults.clock.now(),
        due: dueIn(whole),
        ended: whole.settings?.ended,
        sealed: bytes
      },
      keys.member
    )
    // With this machine's disk full, the other members still keep it.
    const isKept = await heads.add(head).catch((error: unknown) => {
      if (context.network.mesh.online().length === 0) throw error
      return true
    })
    if (!isKept) throw new WeftError('too-large', 'You have as many vaults as members keep track of. Remove one first.')
    if (hasFound) vaults.histories.noteWritten(vault.id, chronicle.found)
    return { head, pages, replaced: chronicle.pages.filter(page => !pages.includes(page)) }
  })
  const heard = await swapHeads(context, { vault: vault.id, news: [head] })
  if (replaced.length > 0) {
    await vaults.histories
      .forgetPagesBut(vault.id, (await chronicleOf(context, vault)).pages.concat(pages))
      .catch(ignore)
    // A sweep takes those that are left.
    for (const { locator } of replaced) await deleteVaultObject(context, { locator, owner: me.member }).catch(ignore)
  }
  return [me.peer, ...heard.filter(({ isLevel }) => isLevel).map(({ peer }) => peer)]
}
