// A vault's true state is its newest version, and then the journals that are not folded into that.
import pMap from 'p-map'
import { WeftError } from '../../../protocols/errors.ts'
import { quoted } from '../../../protocols/format/names.ts'
import type { JournalName } from '../../../protocols/format/vault-note.ts'
import { type FoldMark, isFolded, openFoldMark } from '../../../protocols/vault/fold-mark.ts'
import { type Journal, openJournal } from '../../../protocols/vault/journal.ts'
import type { Span } from '../../../protocols/vault/tree.ts'
import type { Version } from '../../../protocols/vault/version.ts'
import { HOUR_MS } from '../../base/units.ts'
import { isReadable } from '../../objects/catalogue/verdict.ts'
import type { VaultContext } from './context.ts'
import { findMarks } from './marks.ts'
import { examine, type Examined, mayBeReadable, type PartOf } from './parts.ts'
import { locatorOfPack, newestVersion, packLocatorsOf, readVersion, type Vault, wasStored } from './vault.ts'

const READS_AT_ONCE = 8

type JournalPart = PartOf<'journal'>

export interface ReadJournal extends Journal {
  part: JournalPart
}

export interface Backlog {
  newest?: Examined<PartOf<'version'>>
  version?: Version
  mark: FoldMark
  /** Folded, and kept for the open uploads that they tell of. */
  pinned: ReadJournal[]
  /** In the order in which they take effect. */
  unfolded: ReadJournal[]
  /** Those that must never take effect, and that the next fold covers too. */
  dead: JournalName[]
  /** Folded, and of no more use. */
  spent: JournalPart[]
}

function gapIn({ name }: Vault): WeftError {
  return new WeftError(
    'too-few-shares',
    `Some of what was written to ${quoted(name)} over S3 cannot be read now.\n` +
      'Try again when more members are online. If it is gone for good, go on without it: `weft vault take --accept-loss`.'
  )
}

/** A write that failed may have left its journal behind. The next of its stream then names an earlier one. */
function disowned(journals: readonly JournalPart[]): Set<JournalPart> {
  const successors = new Map<string, JournalPart>()
  return new Set(
    journals.toReversed().filter(part => {
      const successor = successors.get(part.note.stream)
      if (successor !== undefined && (successor.note.after?.sequence ?? 0) < part.note.sequence) return true
      successors.set(part.note.stream, part)
      return false
    })
  )
}

/** Its own peer knows whether a journal was finished. Any other can tell only from its holders. */
function mayBeAcknowledged(examined: Examined): boolean {
  return wasStored(examined) && (examined.listing.listedAt === undefined || mayBeReadable(examined.evidence))
}

async function fetchJournal(context: VaultContext, { keys }: Vault, part: JournalPart): Promise<Journal> {
  const data = await context.vaults.packs.read(context, part, { offset: 0, length: part.size })
  const journal = openJournal(keys.journalKey, data)
  context.vaults.journals.set(part.locator, journal)
  return journal
}

/** Those that can be read, in order; those that cannot and yet may hold acknowledged writes; and this peer's own that failed. */
async function readJournals(
  context: VaultContext,
  vault: Vault,
  parts: readonly JournalPart[]
): Promise<{ read: ReadJournal[]; missing: JournalPart[]; failed: JournalPart[] }> {
  const found = new Map(parts.map(part => [part, context.vaults.journals.get(part.locator)]))
  const unknown = parts.filter(part => found.get(part) === undefined)
  const missing: JournalPart[] = []
  const failed: JournalPart[] = []
  async function read(examined: Examined<JournalPart>): Promise<void> {
    if (wasStored(examined) && isReadable(examined.evidence))
      found.set(examined.part, await fetchJournal(context, vault, examined.part))
    else if (mayBeAcknowledged(examined)) missing.push(examined.part)
    else if (examined.listing.listedAt === undefined) failed.push(examined.part)
  }
  await pMap(await examine(context, unknown), read, { concurrency: READS_AT_ONCE })
  return {
    read: [...found].flatMap(([part, journal]) => (journal === undefined ? [] : [{ ...journal, part }])),
    missing,
    failed
  }
}

/** A journal that was cut short may turn up after its packs are swept. Its writes must not replace sound ones. */
async function withoutSwept(context: VaultContext, vault: Vault, journals: ReadJournal[]): Promise<ReadJournal[]> {
  const unlisted = new Set(journals.flatMap(packLocatorsOf).filter(locator => !vault.packs.has(locator)))
  if (unlisted.size === 0) return journals
  const { condemned } = await findMarks(context, vault.keys, [...unlisted])
  return journals.map(journal => {
    const isSwept = ({ ref }: Span): boolean => {
      const row = ref && journal.packs.get(ref.pack)
      return row !== undefined && condemned.has(locatorOfPack(row))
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
  const version = newest && (await readVersion(context, newest.part))
  const mark = openFoldMark(vault.keys.journalKey, version?.folded)
  const pins = new Set(mark.pinned)
  const pending = vault.journals.filter(({ note }) => !isFolded(mark, note))
  const spent = vault.journals.filter(({ note }) => isFolded(mark, note) && !pins.has(note.sequence))
  const unwanted = new Set([...spent, ...disowned(pending)])
  const { read, missing, failed } = await readJournals(
    context,
    vault,
    vault.journals.filter(part => !unwanted.has(part))
  )

  const unfolded = read.filter(({ part }) => !isFolded(mark, part.note))
  const applied = new Set(unfolded.map(({ part }) => nameOf(part.note)))
  const gaps = unfolded
    .flatMap(({ part }) => part.note.after ?? [])
    .filter(after => !isFolded(mark, after) && !applied.has(nameOf(after)))
  if (!acceptLoss && gaps.length + missing.length > 0) throw gapIn(vault)
  // Another of my peers may be in the middle of storing a recent one.
  const isDead = (part: JournalPart): boolean =>
    unwanted.has(part) || failed.includes(part) || context.now() - part.storedAt > HOUR_MS
  const dead = pending.filter(part => !applied.has(nameOf(part.note)) && isDead(part)).map(({ note }) => note)
  const pinned = read.filter(({ part }) => isFolded(mark, part.note))
  dead.push(...missing.map(({ note }) => note))
  return {
    newest,
    version,
    mark,
    pinned,
    unfolded: await withoutSwept(context, vault, unfolded),
    dead: [...dead, ...gaps],
    spent
  }
}
