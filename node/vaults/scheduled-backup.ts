// One turn of each schedule that is due on this machine: a backup, and then a prune.
import { messageOf, WeftError, type ErrorCode } from '../../protocols/errors.ts'
import { nameFromBytes, quoted } from '../../protocols/format/names.ts'
import { HOUR_MS, MINUTE_MS } from '../base/units.ts'
import type { BackupResult } from '../contract/vault-results.ts'
import { patternsFor } from '../files/given-patterns.ts'
import { unlessS3Writes } from './backup-checks.ts'
import { backUpInto } from './backup.ts'
import { pruneVault } from './prune/prune.ts'
import { hasRules, requireClearRules } from './prune/retention.ts'
import type { VaultContext } from './state/context.ts'
import { currentVault, vaultsToBackUp } from './state/current.ts'
import { isSuperseded, type LocalSchedule, type LocalVault } from './state/local-vault.ts'
import { nextRunAfter } from './state/timetable.ts'
import { vaultWithId, withVault } from './state/vault.ts'
import { fromRemembered } from './write/exclusions.ts'
import { requireWriter } from './write/settings.ts'

const RETRY_MS = { failure: 10 * MINUTE_MS, shortfall: 4 * HOUR_MS, prune: 10 * MINUTE_MS }
/** Members come and go. If these last, the schedule's silence raises the alarm. */
const MAY_PASS: ErrorCode[] = ['no-peers', 'too-few-members', 'holder-failed', 'too-few-shares', 'busy']

/** By the wall clock, so that a backup that fell due during sleep runs on waking. */
function isDue({ backedUpAt }: LocalVault, schedule: LocalSchedule, now: number): boolean {
  const hasWaited = (ms: number): boolean => Math.abs(now - (schedule.triedAt ?? 0)) >= Math.min(ms, schedule.everyMs)
  if (schedule.fellShort === true && hasWaited(RETRY_MS.shortfall)) return true
  const isLate = now >= nextRunAfter(backedUpAt, schedule) || backedUpAt - now >= schedule.everyMs
  return isLate && (schedule.problem === undefined || hasWaited(RETRY_MS.failure))
}

async function backUp(context: VaultContext, id: string, local: LocalVault): Promise<BackupResult> {
  const path = nameFromBytes(local.path)
  const files = context.userFiles(context.signal)
  if ((await files.facts(path).catch(() => undefined)) === undefined)
    throw new WeftError('unreadable', `${quoted(path)} is missing, so nothing was stored or pruned. Mount its disk.`)
  const name = (await vaultWithId(context, id)).name || local.name
  const known = (await vaultsToBackUp(context, name)).find(vault => vault.id === id)
  const found = known ?? (await vaultWithId(context, id))
  if (found.name === '')
    throw new WeftError('no-such-vault', 'The vault has been removed, or is not on the peers that answered.')
  return await withVault(context, found, async vault => {
    if (vault.settings.ended)
      throw new WeftError('no-such-vault', 'The vault has been removed. A backup by hand brings it back.')
    requireWriter(context, vault)
    const exclude = await patternsFor(files, path, fromRemembered(local))
    return await backUpInto(context, await unlessS3Writes(context, vault, false), {
      files,
      path,
      exclude,
      dryRun: false,
      yes: false
    })
  })
}

async function prune(context: VaultContext, id: string, schedule: LocalSchedule): Promise<void> {
  requireClearRules(schedule.keep)
  const known = await currentVault(context, await vaultWithId(context, id))
  if (isSuperseded(known, schedule)) return
  const { removed } = await withVault(context, known, vault => pruneVault(context, vault, schedule.keep))
  if (removed.length > 0) context.emit({ type: 'pruned', vault: known.name, removed: removed.length })
}

function failureIn(error: unknown): Pick<LocalSchedule, 'problem' | 'mayPass'> {
  const mayPass = error instanceof WeftError && MAY_PASS.includes(error.code)
  return { problem: messageOf(error).replaceAll('\n', ' '), mayPass }
}

async function takeTurn(context: VaultContext, id: string, local: LocalVault, schedule: LocalSchedule): Promise<void> {
  const { vaults, log, signal } = context
  const triedAt = Math.floor(context.now())
  const note = (change: Partial<LocalSchedule>): Promise<void> =>
    vaults.update(id, latest => ({
      ...latest,
      schedule: latest.schedule && { ...latest.schedule, triedAt, ...change }
    }))
  function fail(error: unknown): Promise<void> {
    signal.throwIfAborted()
    log.warn({}, 'a scheduled backup failed; `weft status` says why')
    return note({ ...failureIn(error), fellShort: false, mustPrune: false })
  }

  if (isDue(local, schedule, triedAt)) {
    const result = await backUp(context, id, local).catch(fail)
    if (result === undefined) return
    const mustPrune = hasRules(schedule.keep)
    await note({ problem: undefined, mayPass: undefined, fellShort: !result.restorable, mustPrune })
    log.info(
      {},
      result.restorable ? 'a scheduled backup is done' : 'a scheduled backup is stored, but cannot be restored just now'
    )
    if (!mustPrune || !result.restorable) return
  } else if (schedule.mustPrune !== true || Math.abs(triedAt - (schedule.triedAt ?? 0)) < RETRY_MS.prune) return

  const current = (await vaults.local.get(id))?.schedule
  if (current === undefined) return
  await prune(context, id, current).then(
    () => note({ mustPrune: false }),
    (error: unknown) => (failureIn(error).mayPass === true ? note({}) : fail(error))
  )
}

export async function runDueSchedules(context: VaultContext): Promise<void> {
  for await (const [id, local] of context.vaults.local.entries())
    if (local.schedule !== undefined && !context.vaults.isBusy(id)) await takeTurn(context, id, local, local.schedule)
}
