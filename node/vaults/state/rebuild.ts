// A vault's history as it is believed after a retirement, until a head of the new era has it.
//
// The retired machine may have written anything into the old one, and an honest machine may have copied that. So each
// version that exists is taken from its own note. Of the old facts only those stay that can cost no version.
import { toCbor } from '../../../protocols/format/cbor.ts'
import { eraOf, eraOfSigner, eraStart } from '../../../protocols/format/warrant.ts'
import {
  factsOf,
  holdIn,
  mergeHistories,
  saying,
  source as sourceSchema,
  tagOf,
  type History,
  type Settings,
  type VersionRecord
} from '../../../protocols/vault/history.ts'
import { vaultNameFrom } from '../../../protocols/vault/name.ts'
import type { VaultContext } from './context.ts'
import type { Chronicle } from './histories.ts'
import type { VaultObject, VaultObjectOf } from './vault-objects.ts'

const MOST_MISSING = 256
const MAX_SOURCE_BYTES = 1024 * 1024

type VersionObject = VaultObjectOf<'version'>
type Judge = Pick<VaultContext, 'network' | 'me'>

export interface Remains {
  chronicle: Chronicle
  settings?: Settings
  /** Oldest first. */
  versions: readonly VersionObject[]
  hasJournals: boolean
}

/** The era that began when the object's writer was retired, or 0 if it has not been. */
export function retiredIn({ network, me }: Judge, { writer, note }: Pick<VaultObject, 'writer' | 'note'>): number {
  // Another machine may have recoded it.
  const machines = [writer, note.kind === 'version' ? note.machine : undefined]
  return network.roster.retirementsOf(me.member).findLast(({ value }) => machines.includes(value.peer))?.value.era ?? 0
}

/** Whether a whole version could lie with members that are off. One member alone may be a thief's helper. */
function mayBeOutOfReach({ network: { roster, mesh }, me }: Judge): boolean {
  const others = new Set(roster.peers().flatMap(peer => (roster.isRevoked(peer) ? [] : peer.member)))
  others.delete(me.member)
  const online = new Set(mesh.online().map(peer => roster.peer(peer)?.member))
  const off = [...others].filter(member => !online.has(member))
  return off.length > 0 && off.length >= Math.min(2, others.size)
}

/** The versions that the old history names and nobody has shown. */
function missingIn({ chronicle, versions }: Remains, era: number): VersionRecord[] {
  const found = new Set(versions.map(tagOf))
  return [...chronicle.history.versions.values()]
    .flatMap(({ record }) =>
      record && !found.has(tagOf(record)) && record.note.sequence < eraStart(era) ? record : []
    )
    .sort((a, b) => a.note.sequence - b.note.sequence)
}

/** `records` are oldest first. That a version was replaced is believed, but not when. Holds stay, and releases go. */
function factsFor(old: History, records: readonly VersionRecord[]): History {
  const kept = new Set(records.map(tagOf))
  const { versions } = mergeHistories(
    records.flatMap((record, i) => {
      const facts = old.versions.get(tagOf(record)) ?? {}
      const wasReplaced = facts.until !== undefined || facts.removedAt !== undefined
      const held = holdIn(facts)
      const until = wasReplaced ? records.at(i + 1)?.note.at : undefined
      return [factsOf(record), saying([tagOf(record)], { until, held, heldBy: held && record.note.sequence })]
    })
  )
  // A parent that is not here may yet turn up, and must not then pass for a tip.
  const parents = new Set(records.flatMap(({ note }) => note.parents ?? []))
  return { versions: new Map([...versions].filter(([tag]) => kept.has(tag) || parents.has(tag))) }
}

/** The name and the writer go back to those of the newest version by another machine, and the code to the default. */
function untouched(context: Judge, settings: Settings, versions: readonly VersionObject[]): Settings {
  const trusted = versions.findLast(version => retiredIn(context, version) === 0)
  const isBorneOut = versions.some(({ name }) => name === settings.name)
  const name = (trusted ?? (isBorneOut ? undefined : versions.at(-1)))?.name ?? settings.name
  const isMine = context.network.roster.peer(settings.writer)?.member === context.me.member
  const writer = isMine ? settings.writer : (trusted?.note.machine ?? settings.writer)
  const createdAt = Math.floor(Math.min(...versions.slice(0, 1).map(({ storedAt }) => storedAt), settings.createdAt))
  return { ...settings, name: vaultNameFrom(name), writer, createdAt, flags: {} }
}

export function rebuilt(context: VaultContext, remains: Remains): Chronicle {
  const { chronicle, versions, hasJournals } = remains
  const { history: old, heads, found } = chronicle
  const [era, now] = [eraOfSigner(context.keys.member), context.vaults.clock.now()]
  const sequence = eraStart(era)
  const isTouched =
    heads.some(head => context.heads.isByRetired(head)) || versions.some(each => retiredIn(context, each) > 0)

  // One that the old history does not know may have been cut short, and is adopted only if it can be read.
  const existing = versions.flatMap(({ id, locator, note }) => {
    const { record, removedAt } = old.versions.get(tagOf({ locator })) ?? {}
    const { machine = record?.note.machine, source = record?.note.source } = note
    return record === undefined && removedAt === undefined ? [] : { id, locator, note: { ...note, machine, source } }
  })
  const mayLack = remains.settings?.ended !== true && (!isTouched || mayBeOutOfReach(context))
  const unseen = missingIn(remains, era)
  const missing = mayLack ? unseen.slice(isTouched ? -MOST_MISSING : 0) : []
  const records = [...existing, ...missing].sort((a, b) => a.note.sequence - b.note.sequence)
  const isEmpty = versions.length + missing.length === 0 && !hasJournals
  const ended = (isEmpty && (isTouched || remains.settings?.ended)) || undefined
  const settings = remains.settings && (isTouched ? untouched(context, remains.settings, versions) : remains.settings)

  const { source, schedule, run } = old
  const at = Math.min(now, run?.at ?? records.at(-1)?.note.at ?? now)
  const history: History = {
    ...factsFor(old, records),
    settings: settings && { ...settings, sequence, ended },
    source: source && toCbor(sourceSchema, source).length <= MAX_SOURCE_BYTES ? { ...source, sequence } : undefined,
    // The one that is in force on the writer's own disk outranks it.
    schedule: schedule && { ...schedule, sequence: 1 },
    run: run && !isTouched ? { ...run, sequence, at } : { sequence, at, changes: records.length, losses: [] },
    reviewed: Math.min(old.reviewed ?? 0, Math.max(0, ...heads.map(eraOf)))
  }
  return {
    history,
    heads,
    recent: history,
    found,
    pages: [],
    absorbed: [],
    unread: [],
    isNewerFormat: chronicle.isNewerFormat && !isTouched,
    rebuilt: { unread: chronicle.unread, forgotten: unseen.length - missing.length }
  }
}
