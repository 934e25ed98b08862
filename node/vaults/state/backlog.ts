// A vault's true state is its newest version, and then the journals that are not folded into that.
import pMap from 'p-map'
import { WeftError } from '../../../protocols/errors.ts'
import { quoted } from '../../../protocols/format/names.ts'
import type { JournalName } from '../../../protocols/format/vault-note.ts'
import { eraStart } from '../../../protocols/format/warrant.ts'
import { type FoldState, foldStateOf, isFolded } from '../../../protocols/vault/fold-state.ts'
import { type Journal, openJournal } from '../../../protocols/vault/journal.ts'
import type { Span } from '../../../protocols/vault/tree.ts'
import type { PackRow, Version } from '../../../protocols/vault/version.ts'
import { HOUR_MS } from '../../base/units.ts'
import { listBin } from '../../objects/bin/list.ts'
import { isReadable } from '../../objects/catalogue/verdict.ts'
import { isGone } from '../../objects/catalogue/gone.ts'
import { hasTombstone, revivePacks } from './binned-packs.ts'
import type { VaultContext } from './context.ts'
import type { KeptVersion } from './kept-versions.ts'
import { noteRevivedPacks } from './notices.ts'
import { retiredIn } from './rebuild.ts'
import { examine, type Examined, mayBeReadable, type VaultObjectOf } from './vault-objects.ts'
import { locatorOfPack, newestVersion, readVersion, type Vault, wasStored } from './vault.ts'

const READS_AT_ONCE = 8

type JournalObject = VaultObjectOf<'journal'>

export interface ReadJournal extends Journal {
  object: JournalObject
}

export interface Backlog {
  newest?: Examined<KeptVersion>
  version?: Version
  /** The vault's. */
  name: string
  foldState: FoldState
  /** Folded, and kept for the open uploads that they tell of. */
  pinned: ReadJournal[]
  /** In the order in which they take effect. */
  unfolded: ReadJournal[]
  /** Those that must never take effect, and that the next fold covers too. */
  dead: JournalName[]
  /** Folded, and of no more use. */
  spent: JournalObject[]
}

function gapIn({ name }: Vault): WeftError {
  return new WeftError(
    'too-few-shares',
    `Some of what was written to ${quoted(name)} over S3 cannot be read now.\n` +
      'Try again when more members are online. If it is gone for good, go on without it: `weft vault take --accept-loss`.'
  )
}

/** A write that failed may have left its journal behind. The next of its stream then names an earlier one. */
function disowned(journals: readonly JournalObject[]): Set<JournalObject> {
  const successors = new Map<string, JournalObject>()
  return new Set(
    journals.toReversed().filter(object => {
      const successor = successors.get(object.note.stream)
      if (successor !== undefined && (successor.note.after?.sequence ?? 0) < object.note.sequence) return true
      successors.set(object.note.stream, object)
      return false
    })
  )
}

/** Its own peer knows whether a journal was finished. Any other can tell only from its holders. */
function mayBeAcknowledged(examined: Examined<JournalObject>): boolean {
  return wasStored(examined) && (examined.entry.listedAt === undefined || mayBeReadable(examined.evidence))
}

async function fetchJournal(context: VaultContext, { keys }: Vault, object: JournalObject): Promise<Journal> {
  const data = await context.vaults.packs.read(context, object, { offset: 0, length: object.size })
  const journal = openJournal(keys.journalKey, data)
  context.vaults.journals.set(object.locator, journal)
  return journal
}

/** Those that can be read, in order; those that cannot and yet may hold acknowledged writes; and this peer's own that failed. */
async function readJournals(
  context: VaultContext,
  vault: Vault,
  objects: readonly JournalObject[]
): Promise<{ read: ReadJournal[]; missing: JournalObject[]; failed: JournalObject[] }> {
  const found = new Map(objects.map(object => [object, context.vaults.journals.get(object.locator)]))
  const unknown = objects.filter(object => found.get(object) === undefined)
  const missing: JournalObject[] = []
  const failed: JournalObject[] = []
  async function read(examined: Examined<JournalObject>): Promise<void> {
    function unlessNonsense(error: unknown): undefined {
      const isMalformed = error instanceof WeftError && ['bad-format', 'newer-format'].includes(error.code)
      if (!isMalformed || retiredIn(context, examined.object) === 0) throw error
      return void failed.push(examined.object)
    }
    if (wasStored(examined) && isReadable(examined.evidence))
      found.set(examined.object, await fetchJournal(context, vault, examined.object).catch(unlessNonsense))
    else if (mayBeAcknowledged(examined)) missing.push(examined.object)
    else if (examined.entry.listedAt === undefined) failed.push(examined.object)
  }
  await pMap(await examine(context, unknown), read, { concurrency: READS_AT_ONCE })
  return {
    read: [...found].flatMap(([object, journal]) => (journal === undefined ? [] : [{ ...journal, object }])),
    missing,
    failed
  }
}

/**
 * A journal that was cut short may turn up after its packs have left the bin. Its writes must not replace sound ones.
 * While the packs may yet be revived, it may as well be one that was acknowledged.
 */
async function withoutSwept(
  context: VaultContext,
  vault: Vault,
  journals: ReadJournal[],
  acceptLoss: boolean
): Promise<ReadJournal[]> {
  const { catalogue, me, network } = context
  const unlisted = new Map<string, PackRow>()
  for (const journal of journals) {
    const rows = []
    for (const row of journal.packs.values()) {
      const key = { locator: locatorOfPack(row), owner: me.member }
      if (!vault.packs.has(key.locator) && (await catalogue.object(key)) === undefined) rows.push(row)
    }
    // Another of my peers may have folded it, and pruned since.
    if (rows.length > 0 && (await examine(context, [journal.object])).length > 0)
      for (const row of rows) unlisted.set(locatorOfPack(row), row)
  }
  if (unlisted.size === 0) return journals
  const { revived, absent } = await revivePacks(context, [...unlisted.keys()])
  if (revived.length > 0) await noteRevivedPacks(context.vaults.notices, vault)
  const swept = new Set<string>()
  for (const [locator, row] of unlisted)
    if (absent.includes(locator) && (await hasTombstone(context, row))) swept.add(locator)
  if (swept.size > 0 && !acceptLoss) {
    const { objects, heard } = await listBin(context, swept)
    const isUnheard = network.roster
      .peers()
      .some(each => !heard.includes(each.peer) && !network.roster.isRevoked(each) && !isGone(context, each))
    if (objects.length > 0 || isUnheard) throw gapIn(vault)
  }
  return journals.map(journal => {
    const isSwept = ({ ref }: Span): boolean => {
      const row = ref && journal.packs.get(ref.pack)
      return row !== undefined && swept.has(locatorOfPack(row))
    }
    return { ...journal, changes: journal.changes.filter(change => !('spans' in change && change.spans.some(isSwept))) }
  })
}

function nameOf({ stream, sequence }: JournalName): string {
  return `${stream} ${sequence}`
}

/** From the catalogue's journals. It fails if one is missing, unless the loss is accepted. */
export async function backlogOf(context: VaultContext, vault: Vault, acceptLoss: boolean = false): Promise<Backlog> {
  const newest = await newestVersion(context, vault)
  const version = newest && (await readVersion(context, newest.object))
  const foldState = foldStateOf(vault.keys, version?.folded)
  const pins = new Set(foldState.pinned)
  const pending = vault.journals.filter(({ note }) => !isFolded(foldState, note))
  const spent = vault.journals.filter(({ note }) => isFolded(foldState, note) && !pins.has(note.sequence))
  // A retired machine can go on signing journals. None counts once a later era has made a version.
  const outdated = pending.filter(object => {
    const era = retiredIn(context, object)
    return era > 0 && (newest?.object.note.sequence ?? 0) >= eraStart(era)
  })
  const unwanted = new Set([...spent, ...outdated, ...disowned(pending)])
  const { read, missing, failed } = await readJournals(
    context,
    vault,
    vault.journals.filter(object => !unwanted.has(object))
  )

  const unfolded = read.filter(({ object }) => !isFolded(foldState, object.note))
  const applied = new Set(unfolded.map(({ object }) => nameOf(object.note)))
  const gaps = unfolded
    .flatMap(({ object }) => object.note.after ?? [])
    .filter(after => !isFolded(foldState, after) && !applied.has(nameOf(after)))
  if (!acceptLoss && gaps.length + missing.length > 0) throw gapIn(vault)
  // Another of my peers may be in the middle of storing a recent one.
  const isDead = (object: JournalObject): boolean =>
    unwanted.has(object) || failed.includes(object) || context.now() - object.storedAt > HOUR_MS
  const dead = pending.filter(object => !applied.has(nameOf(object.note)) && isDead(object)).map(({ note }) => note)
  const pinned = read.filter(({ object }) => isFolded(foldState, object.note))
  dead.push(...missing.map(({ note }) => note))
  return {
    newest,
    version,
    name: vault.settings.name,
    foldState,
    pinned,
    unfolded: await withoutSwept(context, vault, unfolded, acceptLoss),
    dead: [...dead, ...gaps],
    spent
  }
}
