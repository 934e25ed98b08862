// What a running peer does for its member's vaults by itself.
import type { WeftError } from '../../protocols/errors.ts'
import type { History } from '../../protocols/vault/history.ts'
import { Chore } from '../base/chore.ts'
import { DAY_MS, HOUR_MS, MINUTE_MS } from '../base/units.ts'
import { isReadable } from '../objects/catalogue/verdict.ts'
import { renewVaults } from './after-retirement.ts'
import { BinWatch } from './bin-watch.ts'
import { sweep } from './prune/sweep.ts'
import { runDueSchedules } from './scheduled-backup.ts'
import type { VaultContext } from './state/context.ts'
import { currentVaults, isComplete, swapHeads } from './state/current.ts'
import { examine } from './state/vault-objects.ts'
import { hasDiverged, knownVaults, nextSequence, vaultWithId, withVault, type Vault } from './state/vault.ts'
import { commit } from './write/commit.ts'
import { isWriter, sourceChange } from './write/settings.ts'

const SWEEP_MS = 10 * MINUTE_MS
const AFTER_ARRIVAL_MS = 10_000
/** Packs whose vault has no name and no version are left this long, in case it is only just being made. */
const ORPHANED_MS = 7 * DAY_MS

function isOrphaned({ name, packs, journals, shares }: Vault, now: number): boolean {
  return (
    name === '' &&
    shares.length === 0 &&
    [...packs.values(), ...journals].every(pack => now - pack.storedAt > ORPHANED_MS)
  )
}

/** Goes on with the sweeps that were waiting for members, or for a version to be readable. */
async function continueSweeps(context: VaultContext): Promise<void> {
  const { vaults, now, log } = context
  const orphaned = (await knownVaults(context)).filter(vault => isOrphaned(vault, now())).map(vault => vault.id)
  for (const id of new Set([...(await vaults.sweeps.keys()), ...orphaned])) {
    const vault = await vaultWithId(context, id)
    if (!isWriter(context, vault)) await vaults.sweeps.delete(id)
    else if (!vaults.isBusy(id))
      await withVault(context, vault, () => sweep(context, id)).catch((error: unknown) =>
        log.debug({ code: (error as WeftError).code }, 'a sweep must wait')
      )
  }
}

/** What this machine knows of a vault that it writes, and the history lacks: at the first start, or after a mishap. */
async function unwrittenOf(context: VaultContext, vault: Vault): Promise<Partial<History>> {
  const { history } = vault.chronicle
  const local = await context.vaults.local.get(vault.id)
  const facts: Partial<History> = history.settings === vault.settings ? {} : { settings: vault.settings }
  if (local === undefined || local.backedUpAt === 0) return facts
  if (history.source === undefined) Object.assign(facts, sourceChange(context, history, local))
  if (history.run === undefined)
    facts.run = { sequence: 0, at: local.backedUpAt, changes: vault.versions.length, losses: [] }
  if (local.schedule === undefined) return facts
  const { everyMs, atMinute, keep, sequence = nextSequence(context, history.schedule?.sequence) } = local.schedule
  if (local.schedule.sequence === undefined)
    await context.vaults.update(vault.id, latest => ({
      ...latest,
      schedule: latest.schedule && { sequence, ...latest.schedule }
    }))
  if (sequence > (history.schedule?.sequence ?? 0))
    facts.schedule = { everyMs, atMinute, keep, sequence, machine: context.me.peer }
  return facts
}

/** A page that only this machine still has is stored again. One whose holders are merely off is too, since that is cheap. */
async function hasLostPage(context: VaultContext, { chronicle }: Vault): Promise<boolean> {
  const keys = chronicle.pages.map(({ locator }) => ({ locator, owner: context.me.member }))
  const readable = (await examine(context, keys)).filter(({ evidence }) => isReadable(evidence))
  return chronicle.unread.length === 0 && readable.length < keys.length
}

async function keepHistories(context: VaultContext): Promise<void> {
  await swapHeads(context)
  for (const warning of await renewVaults(context)) context.log.warn({}, warning)
  const known = (await knownVaults(context)).filter(({ name }) => name !== '')
  const vaults = known.every(vault => isComplete(vault) && !hasDiverged(vault)) ? known : await currentVaults(context)
  for (const vault of vaults.filter(each => isWriter(context, each) && !context.vaults.isBusy(each.id))) {
    const [facts, afresh] = [await unwrittenOf(context, vault), await hasLostPage(context, vault)]
    if (afresh || vault.chronicle.found !== undefined || Object.keys(facts).length > 0)
      await commit(context, vault, facts, { afresh }).catch((error: unknown) =>
        context.log.debug({ code: (error as WeftError).code }, 'a history must wait')
      )
  }
}

/** Scheduled backups, the sweeps that they and others have left waiting, the upkeep of histories, and the bin. */
export function vaultChores(
  base: Omit<VaultContext, 'signal'>
): Record<'backUp' | 'sweep' | 'histories' | 'revive', Chore> {
  const unlessCutOff = (work: (context: VaultContext) => Promise<void>) => async (signal: AbortSignal) => {
    if (base.network.isolation() === undefined) await work({ ...base, signal })
  }
  let tickMs = MINUTE_MS
  const backUp = new Chore(
    'backups',
    () => tickMs,
    base.log,
    async signal => {
      tickMs = MINUTE_MS
      for await (const [, { schedule }] of base.vaults.local.entries())
        tickMs = Math.min(tickMs, (schedule?.everyMs ?? Infinity) / 4)
      await unlessCutOff(runDueSchedules)(signal)
    }
  )
  const sweeping = new Chore('sweeps', () => SWEEP_MS, base.log, unlessCutOff(continueSweeps))
  const histories = new Chore(
    'histories',
    () => HOUR_MS,
    base.log,
    async signal => {
      await base.heads.saveRest()
      // Weeks in which a peer that is cut off did not read its clock would pass for a jump.
      if (base.network.isolation() === undefined) await keepHistories({ ...base, signal }).then(() => revive.soon())
      else await base.vaults.clock.compare([])
    }
  )
  const watch = new BinWatch()
  const revive = new Chore(
    'revivals',
    () => SWEEP_MS,
    base.log,
    unlessCutOff(context => watch.pass(context))
  )
  base.network.mesh.on('connected', () => {
    sweeping.soon(AFTER_ARRIVAL_MS)
    histories.soon(AFTER_ARRIVAL_MS)
  })
  base.network.roster.on('retirement', () => histories.soon(AFTER_ARRIVAL_MS))
  return { backUp, sweep: sweeping, histories, revive }
}
