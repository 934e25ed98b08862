// The versions that a history names and has not removed, each with the span in which it was current.
import type { ObjectKey } from '../../../protocols/format/header.ts'
import type { Hold } from '../../../protocols/format/vault-note.ts'
import { holdIn, tagOf, type History, type VersionRecord } from '../../../protocols/vault/history.ts'
import { TOLERANCE_MS } from './clock.ts'

export interface KeptVersion extends VersionRecord, ObjectKey {
  /** No version descends from it. More than one such means that the vault has diverged. */
  isTip: boolean
  /** When it stopped being current, or a time after that. Infinity if it may still be. */
  until: number
  /** Its date is a guess: it was made at some time between the trusted dates around it. */
  isUndated: boolean
  held?: Hold | 'diverged'
}

const derived = new WeakMap<History, KeptVersion[]>()

/** A date that is later than a trusted one after it, or earlier than one before it, came from a wrong clock. */
function putDatesInOrder(versions: readonly KeptVersion[]): void {
  function redate(version: KeptVersion, at: number): void {
    if (at === version.note.at) return
    version.isUndated ||= Math.abs(at - version.note.at) > TOLERANCE_MS
    version.note = { ...version.note, at }
  }
  let ceiling = Infinity
  for (const version of versions.toReversed()) {
    redate(version, Math.min(version.note.at, ceiling))
    // The releases that named no parents did not check their clocks.
    if (version.note.parents !== undefined && !version.isUndated) ceiling = version.note.at
  }
  for (const [i, version] of versions.entries())
    redate(version, Math.max(version.note.at, versions[i - 1]?.note.at ?? 0))

  let next = { trustedAt: Infinity, isUndated: false }
  for (const version of versions.toReversed()) {
    version.until = next.isUndated ? next.trustedAt : Math.max(version.note.at, Math.min(version.until, next.trustedAt))
    next = { trustedAt: version.isUndated ? next.trustedAt : version.note.at, isUndated: version.isUndated }
  }
}

/** Those that some tips descend from and others do not. */
function holdDiverged(versions: readonly KeptVersion[]): void {
  const tips = versions.filter(({ isTip }) => isTip)
  if (tips.length < 2) return
  const byTag = new Map(versions.map(version => [tagOf(version), version]))
  const lines = tips.map(tip => {
    const line = new Set([tip])
    for (const { note } of line)
      for (const parent of note.parents?.flatMap(tag => byTag.get(tag) ?? []) ?? []) line.add(parent)
    return line
  })
  for (const version of versions)
    if (lines.some(line => line.has(version)) && !lines.every(line => line.has(version))) version.held = 'diverged'
}

/** Oldest first. */
export function keptVersions(history: History, owner: string): KeptVersion[] {
  const known = derived.get(history)
  if (known !== undefined) return known
  const versions: KeptVersion[] = []
  for (const facts of history.versions.values()) {
    const { record, until } = facts
    if (record === undefined) continue
    const { id, locator, note } = record
    versions.push({
      id,
      locator,
      owner,
      note,
      isTip: until === undefined,
      until: until ?? Infinity,
      isUndated: note.undated === true,
      held: holdIn(facts)
    })
  }
  versions.sort((a, b) => a.note.sequence - b.note.sequence || a.locator.localeCompare(b.locator))
  putDatesInOrder(versions)
  holdDiverged(versions)
  derived.set(history, versions)
  return versions
}
