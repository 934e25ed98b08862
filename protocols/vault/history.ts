// A vault's own record. Any two parts of it merge, in any order and any number of times, to the same result.
//
// So machines that have not heard of each other can both add to it, and it can be cut up at will: the newest facts ride in
// a head, and the older ones lie in a few pages. What is said of a version only ever grows, but a removal drops its record.
// Of the settings, the source, the schedule and the last run, the one with the highest sequence counts.
import { z } from 'zod'
import { bytesOf, bytesUpTo, count, hex32, hexOf, peerIdText, version1 } from '../format/cbor.ts'
import { CID_BYTES } from '../format/content-id.ts'
import { codeFlags, HOLDS, versionNote, versionTag, type Hold } from '../format/vault-note.ts'
import { keepRules } from './keep-rules.ts'

export const MAX_PAGES = 128
export const MAX_PAGE_FACTS = 4000
/** Before compression. Exclusions are what can be large. */
export const MAX_HISTORY_BYTES = 32 * 1024 * 1024
export const MAX_LOSSES = 24
export const MAX_SAMPLE = 96
export const MAX_ABSORBED = 32

export type Settings = z.infer<typeof settings>
const settings = z.object({
  sequence: count,
  name: z.string(),
  createdAt: count,
  writer: peerIdText,
  flags: codeFlags,
  /** The vault has been removed. */
  ended: z.literal(true).optional()
})

/** What is backed up. */
export type Source = z.infer<typeof source>
export const source = z.object({
  path: bytesUpTo(Infinity),
  /** Text, or bytes where they are not UTF-8. */
  exclude: z.array(z.union([z.string(), bytesUpTo(Infinity)])),
  excludeFrom: z.array(bytesUpTo(Infinity)).optional(),
  /** Of whoever gave the exclusions. */
  cwd: bytesUpTo(Infinity).optional(),
  home: bytesUpTo(Infinity).optional()
})

export type Schedule = z.infer<typeof schedule>
export const schedule = z.object({
  /** 0 once it has been ended. */
  everyMs: count,
  /** The time of day, in minutes after midnight in the time zone of the rules. */
  atMinute: count.max(1439).optional(),
  keep: keepRules
})

/** What was lost of a version, in thousandths of its files and of its bytes. */
export type Loss = z.infer<typeof loss>
const loss = z.object({
  of: versionTag,
  at: count,
  files: count,
  bytes: count,
  /** Next to nothing was left. */
  collapsed: z.literal(true).optional(),
  /** It took several backups. */
  slow: z.literal(true).optional()
})

/** A version that is losing its files: a sample of them, the thousandths that are gone, and when that last grew. */
export type Watch = z.infer<typeof watch>
const watch = z.object({ of: versionTag, sample: z.array(count).min(1).max(MAX_SAMPLE), lost: count, at: count })

/** The last backup that succeeded, whether or not it found a change, and what is usual for the vault. */
export type Run = z.infer<typeof run>
const run = z.object({
  sequence: count,
  at: count,
  /** The longest that a backup has lately come after it was due, and when that was. */
  late: z.object({ ms: count, at: count }).optional(),
  /** How many backups have found a change. */
  changes: count,
  /** The latest large ones. */
  losses: z.array(loss).max(MAX_LOSSES),
  watch: watch.optional()
})

export type VersionRecord = z.infer<typeof versionRecord>
const versionRecord = z.object({ id: bytesOf(CID_BYTES), locator: hex32, note: versionNote })

/** A version's child may be known before the version is, so each of these can stand alone. */
export type VersionFacts = z.infer<typeof versionFacts>
const versionFacts = z.object({
  record: versionRecord.optional(),
  /** When it stopped being current. */
  until: count.optional(),
  held: z.enum(HOLDS).optional(),
  /** The sequence of the latest child that holds it. It is held unless that has been released. */
  heldBy: count.optional(),
  released: count.optional(),
  removedAt: count.optional(),
  /** The rank of the tombstone or revival that the removal or the record goes by. The higher decides. */
  turn: count.optional()
})

export type History = z.infer<typeof history>
const history = z.object({
  settings: settings.optional(),
  source: source.extend({ sequence: count }).optional(),
  /** Its sequence, less the start of its era, is also when it was set. */
  schedule: schedule.extend({ sequence: count, machine: peerIdText }).optional(),
  run: run.optional(),
  /** The latest era in which the user has accepted the versions that retired machines made. */
  reviewed: count.optional(),
  /** By tag. */
  versions: z.codec(z.array(z.tuple([versionTag, versionFacts])), z.custom<ReadonlyMap<string, VersionFacts>>(), {
    decode: rows => new Map(rows),
    encode: versions => [...versions]
  })
})

export const historyPage = history.extend({ v: version1 })

export type PageRef = z.infer<typeof pageRef>
const pageRef = z.object({ id: bytesOf(CID_BYTES), locator: hex32, size: count, segmentBytes: count, facts: count })

/** What a head has under its seal. */
export type HeadContent = z.infer<typeof headContent>
export const headContent = z.object({
  v: version1,
  recent: history,
  /** Oldest first. */
  pages: z.array(pageRef).max(MAX_PAGES),
  /** The tags of the latest pages whose facts have moved to others. A head that has not heard of that still names them. */
  absorbed: z.array(hexOf(8)).max(MAX_ABSORBED)
})

export const NO_HISTORY: History = { versions: new Map() }

/** The short name of a version or a page. */
export function tagOf({ locator }: { locator: string }): string {
  return locator.slice(0, 16)
}

function later<T extends { sequence: number }>(a: T | undefined, b: T | undefined): T | undefined {
  if (a === undefined || b === undefined || a === b) return a ?? b
  if (a.sequence !== b.sequence) return a.sequence > b.sequence ? a : b
  const sortedJson = (value: T): string => JSON.stringify(Object.entries(value).sort())
  return sortedJson(a) > sortedJson(b) ? a : b
}

function greater(a: number | undefined, b: number | undefined): number | undefined {
  return a === undefined || b === undefined ? (a ?? b) : Math.max(a, b)
}

function mergeFacts(a: VersionFacts, b: VersionFacts): VersionFacts {
  const [lastA, lastB] = [(a.turn ?? 0) >= (b.turn ?? 0), (b.turn ?? 0) >= (a.turn ?? 0)]
  const removedAt = greater(lastA ? a.removedAt : undefined, lastB ? b.removedAt : undefined)
  const holding = [a, b].filter(({ heldBy = 0 }) => heldBy === (greater(a.heldBy, b.heldBy) ?? 0))
  return {
    record: removedAt === undefined ? (a.record ?? b.record) : undefined,
    removedAt,
    turn: greater(a.turn, b.turn),
    until: greater(a.until, b.until),
    held: HOLDS.find(hold => holding.some(({ held }) => held === hold)),
    heldBy: greater(a.heldBy, b.heldBy),
    released: greater(a.released, b.released)
  }
}

export function mergeHistories(parts: ReadonlyArray<Partial<History>>): History {
  const versions = new Map<string, VersionFacts>()
  const merged: History = { versions }
  for (const part of parts) {
    merged.settings = later(merged.settings, part.settings)
    merged.source = later(merged.source, part.source)
    merged.schedule = later(merged.schedule, part.schedule)
    merged.run = later(merged.run, part.run)
    merged.reviewed = greater(merged.reviewed, part.reviewed)
    for (const [tag, facts] of part.versions ?? []) {
      const known = versions.get(tag)
      versions.set(tag, known === undefined ? facts : mergeFacts(known, facts))
    }
  }
  return merged
}

/** A history that says the same of each of these versions. */
export function saying(tags: readonly string[], facts: VersionFacts): History {
  return { versions: new Map(tags.map(tag => [tag, facts])) }
}

/** A history that ends the holds that these versions have now. */
export function releasing({ versions }: History, tags: readonly string[]): History {
  return { versions: new Map(tags.map(tag => [tag, { released: versions.get(tag)?.heldBy }])) }
}

export function holdIn({ held, heldBy = 0, released = -1 }: VersionFacts): Hold | undefined {
  return heldBy > released ? held : undefined
}

/** Stands for an end whose time is not known, since the clock was in doubt. */
export const UNDATED = 2 ** 50

/** All that follows from a version's note, so that a history can be built from the notes alone. */
export function factsOf({ id, locator, note }: VersionRecord): History {
  const { parents = [], at, undated, holds, sequence } = note
  const ended = saying(parents, { until: undated ? UNDATED : at })
  const held = saying(holds === undefined ? [] : parents, { held: holds, heldBy: sequence })
  return mergeHistories([saying([tagOf({ locator })], { record: { id, locator, note } }), ended, held])
}
