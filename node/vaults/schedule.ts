// Setting, showing and taking over a vault's schedule.
import { basename } from 'node:path'
import { WeftError } from '../../protocols/errors.ts'
import { formatContentId } from '../../protocols/format/content-id.ts'
import { asArgument, nameFromBytes, nameToBytes, quoted } from '../../protocols/format/names.ts'
import { source, tagOf, type Schedule } from '../../protocols/vault/history.ts'
import { vaultNameFrom } from '../../protocols/vault/name.ts'
import { DAY_MS } from '../base/units.ts'
import type { KeepRules, ScheduleResult } from '../contract/vault-results.ts'
import { patternsFor } from '../files/given-patterns.ts'
import { mountOf } from './backup.ts'
import { hasRules, keepRulesIn, keptBy } from './prune/retention.ts'
import type { VaultContext } from './state/context.ts'
import { requireVault } from './state/current.ts'
import { isSuperseded } from './state/local-vault.ts'
import { dueIn } from './state/timetable.ts'
import { afresh, knownVaults, nextSequence, withVault, type Vault } from './state/vault.ts'
import { commit } from './write/commit.ts'
import { fromRemembered } from './write/exclusions.ts'
import { isWriter, requireWriter, sourceChange, withSettings } from './write/settings.ts'

const LEAST_INTERVAL_MS = 1000
const TIME_OF_DAY = /^\s*(\d{1,2})(?:[:.](\d\d))?\s*(?:([ap])\.?m\.?)?\s*$/i

export interface ScheduleChange extends KeepRules {
  every?: number
  at?: string
}

function minuteOf(text: string): number {
  const [, hours, minutes = '0', half] = TIME_OF_DAY.exec(text) ?? []
  const hour = half === undefined ? Number(hours) : (Number(hours) % 12) + (half.toLowerCase() === 'p' ? 12 : 0)
  if (hour < 24 && Number(minutes) < 60 && (half === undefined || Number(hours) <= 12))
    return 60 * hour + Number(minutes)
  throw new WeftError('usage', `${quoted(text.slice(0, 20))} is no time of day. Give one such as 03:30 or 11pm.`)
}

async function describe(context: VaultContext, known: Vault): Promise<ScheduleResult> {
  const vault = await afresh(context, known)
  const { history } = vault.chronicle
  const local = await context.vaults.local.get(vault.id)
  const own = local?.schedule !== undefined && isSuperseded(vault, local.schedule) ? undefined : local?.schedule
  const schedule = own ?? history.schedule
  const from = own === undefined ? (history.source ?? local) : local
  const { everyMs = 0, atMinute, keep = {} } = schedule ?? {}
  const { timeZone, ...rules } = keep
  const { patterns = [], lists = [] } = from === undefined ? {} : fromRemembered(from)
  const kept = keptBy(vault.versions, keep)
  return {
    vault: vault.name,
    machine: own === undefined ? (history.schedule?.machine ?? vault.settings.writer) : context.me.peer,
    path: from === undefined ? '' : nameFromBytes(from.path),
    exclude: patterns,
    excludeFrom: lists,
    every: everyMs,
    at: atMinute === undefined ? null : new Date(atMinute * 60_000).toISOString().slice(11, 16),
    keep: rules,
    timeZone,
    lastRunAt: history.run?.at ?? null,
    nextAt: dueIn(history)?.at ?? null,
    wouldRemove: vault.versions
      .filter(each => !kept.has(each) && each.held === undefined)
      .map(({ id }) => formatContentId(id))
  }
}

/** What is not given stays, but `every` starts the schedule anew. */
function changed(before: Schedule | undefined, { every, at, ...rules }: ScheduleChange): Schedule {
  const kept = every === undefined && before?.everyMs !== 0 ? before : undefined
  const everyMs = every ?? kept?.everyMs ?? (at === undefined ? undefined : DAY_MS)
  const atMinute = at === undefined ? kept?.atMinute : minuteOf(at)
  if (everyMs === undefined) throw new WeftError('usage', 'The vault has no schedule. Say how often with --every.')
  if (!Number.isSafeInteger(everyMs)) throw new WeftError('usage', 'every must be a whole number of milliseconds.')
  if (everyMs !== 0 && everyMs < LEAST_INTERVAL_MS)
    throw new WeftError('usage', 'A schedule runs once a second at most.')
  if (atMinute !== undefined && everyMs % DAY_MS !== 0)
    throw new WeftError('usage', 'A time of day goes with a whole number of days, such as --every 1d or 1w.')
  const keep = keepRulesIn(hasRules(rules) ? rules : { ...kept?.keep, timeZone: rules.timeZone })
  return { everyMs, atMinute, keep: everyMs === 0 ? { timeZone: keep.timeZone } : keep }
}

async function putInForce(context: VaultContext, vault: Vault, schedule: Schedule): Promise<void> {
  const { vaults, me } = context
  const { schedule: before } = vault.chronicle.history
  const sequence = nextSequence(context, before?.sequence)
  const hadOwn = (await vaults.local.get(vault.id))?.schedule !== undefined
  await vaults.update(vault.id, local => ({
    ...local,
    schedule: schedule.everyMs === 0 ? undefined : { ...schedule, sequence }
  }))
  // A machine that has lost the vault to another ends only its own schedule.
  if (hadOwn && !isWriter(context, vault) && before?.machine !== me.peer) return
  const local = await vaults.local.get(vault.id)
  await commit(context, vault, history => ({
    schedule: { ...schedule, sequence, machine: me.peer },
    ...(schedule.everyMs === 0 || local === undefined ? {} : sourceChange(context, history, local))
  }))
}

/** With nothing given, it only shows the schedule. `every` of 0 ends it. */
export async function setSchedule(
  context: VaultContext,
  name: string,
  change: ScheduleChange
): Promise<ScheduleResult> {
  const isChange = change.every !== undefined || change.at !== undefined || hasRules(change)
  if (change.every !== undefined) changed(undefined, change)
  const vault = await requireVault(context, name.replace(/:$/, ''))
  if (!isChange) return await describe(context, vault)

  const local = await context.vaults.local.get(vault.id)
  const schedule = changed(local?.schedule, change)
  if (schedule.everyMs !== 0) requireWriter(context, vault)
  if (schedule.everyMs !== 0 && local === undefined) {
    throw new WeftError(
      'usage',
      `This peer has not backed up ${quoted(vault.name)} yet. Do that once by hand: the schedule repeats it, with the same exclusions.`
    )
  }
  await putInForce(context, vault, schedule)
  return await describe(context, vault)
}

/** Has this machine go on with a vault as another did: with its folder, or one at `path`, its exclusions and its schedule. */
export async function resume(context: VaultContext, name: string, given?: string): Promise<ScheduleResult> {
  const known = await requireVault(context, name.replace(/:$/, ''))
  const { source: before, schedule } = known.chronicle.history
  if (before === undefined)
    throw new WeftError(
      'usage',
      `The history of ${quoted(known.name)} names no folder. Run \`weft vault take ${asArgument(known.name)}\`, and then back it up or write it over S3.`
    )
  const path = given ?? nameFromBytes(before.path)
  const files = context.userFiles(context.signal)
  if ((await files.facts(path).catch(() => undefined)) === undefined)
    throw new WeftError(
      'unreadable',
      `${quoted(path)} is not on this machine.\nRestore it first with \`weft get ${asArgument(`${known.name}:`)} -o ${asArgument(path)}\`, or name its new place with --path.`
    )
  // Exclusions are carried over by their meaning, since a full path would match nothing in the folder's new place.
  const isMoved = path !== nameFromBytes(before.path)
  const meanings = isMoved ? await patternsFor(files, nameFromBytes(before.path), fromRemembered(before)) : []
  const moved = isMoved ? { exclude: meanings.map(({ pattern }) => nameToBytes(pattern)), excludeFrom: [] } : {}
  const place = { path: nameToBytes(path), mount: nameToBytes(await mountOf(files, path)) }
  // A backup by hand that names no vault must go on into this one, and not start another that is named after the folder.
  const folderName = vaultNameFrom(basename(path))
  const isTaken = (await knownVaults(context, folderName)).some(each => each.name === folderName)

  await withVault(context, known, async locked => {
    const vault = await withSettings(context, locked, {})
    const newest = vault.versions.at(-1)
    // The writer's own folder is what it was, so an old disk image still shows as one.
    const own = isWriter(context, locked) && !isMoved ? await context.vaults.local.get(vault.id) : undefined
    const local = {
      ...source.parse(before),
      ...moved,
      ...place,
      name: isTaken ? vault.name : folderName,
      backedUpAt: 0,
      last: own?.last ?? (newest && tagOf(newest)),
      tried: own?.tried
    }
    await context.vaults.local.put(vault.id, local)
    if (schedule === undefined || schedule.everyMs === 0) return
    const { everyMs, atMinute, keep } = schedule
    await putInForce(context, vault, { everyMs, atMinute, keep })
  })
  return await describe(context, known)
}
