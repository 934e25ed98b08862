// What is wrong with a vault, apart from its holders. All of it comes from what this peer knows already.
import { formatContentId } from '../../protocols/format/content-id.ts'
import { asArgument, quoted } from '../../protocols/format/names.ts'
import { latestHeads, type HeadStatement } from '../../protocols/vault/head.ts'
import { DAY_MS, formatDuration, HOUR_MS, plural } from '../base/units.ts'
import { called } from '../swarm/membership/member-names.ts'
import { clockObstacle, obstaclesIn, type Obstacle } from './prune/holds.ts'
import type { VaultContext } from './state/context.ts'
import type { KeptVersion } from './state/kept-versions.ts'
import { isSuperseded, type LocalVault } from './state/local-vault.ts'
import { retiredIn } from './state/rebuild.ts'
import { straysOf } from './state/strays.ts'
import { dueIn } from './state/timetable.ts'
import { hasDiverged, type Vault } from './state/vault.ts'
import { FEW_FILES, MOST } from './write/losses.ts'

/** How long a thing may last that often mends itself. */
const GRACE_MS = { fold: HOUR_MS, stale: 7 * DAY_MS, rewriting: 3 * DAY_MS, ahead: 3 * DAY_MS }
const MOST_NAMED = 5
/** In thousandths. A young vault has shown no habits, and a rebuild on another branch can rewrite most of one. */
const NEARLY_ALL = 900

export interface VaultTrouble {
  kind: Obstacle['kind'] | 'silent' | 'failed' | 'stale'
  problem: string
  action: string
  /** Whether somebody must be told. The others are only shown. */
  alarms: boolean
}

export function inWords({ problem, action }: Pick<VaultTrouble, 'problem' | 'action'>): string {
  return `${problem} ${action}`.trim()
}

function ago({ vaults }: VaultContext, at: number): string {
  return `${formatDuration(Math.max(0, vaults.clock.now() - at))} ago`
}

function isAlarming({ vaults }: VaultContext, { chronicle, versions }: Vault, { held, note }: KeptVersion): boolean {
  // Losses that go on add up.
  if (held === 'partial') return versions[versions.length - 1].note.files < ((1000 - MOST) / 1000) * note.files
  if (held !== 'rewritten' || note.files < FEW_FILES) return held === 'loss'
  // Rewriting that is repeated turns out to be a habit, so there is no alarm while another may be about to come.
  const { run, schedule } = chronicle.history
  const lastAt =
    run?.losses.filter(({ files }) => files >= NEARLY_ALL).reduce((most, { at }) => Math.max(most, at), 0) || Infinity
  return vaults.clock.now() - lastAt > Math.max(GRACE_MS.rewriting, 2.5 * (schedule?.everyMs ?? 0))
}

function heldTrouble(context: VaultContext, vault: Vault): VaultTrouble[] {
  const first = vault.versions.find(version => isAlarming(context, vault, version))
  if (first === undefined) return []
  const name = quoted(vault.name)
  return [
    {
      kind: 'held',
      problem: `Unusually much of ${name} was lost or rewritten ${ago(context, Math.min(first.until, context.vaults.clock.now()))}, so the version before is held: ${formatContentId(first.id)}.`,
      action: `Restore from it if that was not meant, and then run \`weft vault release ${asArgument(vault.name)}\`.`,
      alarms: true
    }
  ]
}

/** While part of the history is unread, that part may name them. */
function strayTrouble(context: VaultContext, vault: Vault, after: number = -1): VaultTrouble[] {
  const strays = straysOf(context, vault).filter(({ note }) => note.sequence > after)
  if (strays.length === 0 || vault.chronicle.unread.length > 0) return []
  const ids = strays.slice(0, MOST_NAMED).map(({ id }) => formatContentId(id))
  return [
    {
      kind: 'held',
      problem: `${plural(strays.length, 'version')} of ${quoted(vault.name)} by a retired machine turned up late, and may be a thief's: ${ids.join(', ')}.`,
      action: 'The vault goes on without. Restore what is yours with `weft get ID`, and then run `weft rm ID`.',
      alarms: true
    }
  ]
}

function staleTrouble(context: VaultContext, { name, versions }: Vault): VaultTrouble[] {
  const newest = versions.at(-1)?.note
  if (newest?.stale === undefined) return []
  return [
    {
      kind: 'stale',
      problem: `The newest version of ${quoted(name)} has earlier copies of ${plural(newest.stale, 'item')} that could not be read.`,
      action: 'Back it up by hand to see which, and why.',
      alarms:
        context.vaults.clock.now() - newest.at > GRACE_MS.stale ||
        newest.at - (newest.staleAt ?? newest.at) > GRACE_MS.stale
    }
  ]
}

/** Nobody sees what a scheduled backup skips, as they do with one by hand. */
function leftOutTrouble({ name, versions, chronicle }: Vault): VaultTrouble[] {
  const leftOut = versions.at(-1)?.note.leftOut
  if (leftOut === undefined || dueIn(chronicle.history) === undefined) return []
  return [
    {
      kind: 'stale',
      problem: `The newest version of ${quoted(name)} lacks ${plural(leftOut, 'item')} that could not be stored.`,
      action: 'Back it up by hand to see which, and why.',
      alarms: false
    }
  ]
}

/** A machine that died with its clock far ahead would not be overdue until that date. */
function isPostdated({ vaults: { clock } }: VaultContext, at: number): boolean {
  return clock.doubt === undefined && at - clock.now() > GRACE_MS.ahead
}

/** Being cut off is no reason to keep quiet: in a swarm of two, that is how the other's death looks. */
function unlessUnheard({ network }: VaultContext): string {
  return network.isolation() === undefined ? '' : ' This peer reaches no other, and so may only not have heard.'
}

/** A peer that has just come back has yet to run what is overdue. */
function silentTrouble(context: VaultContext, vault: Vault, local: LocalVault | undefined): VaultTrouble[] {
  const { history } = vault.chronicle
  const due = dueIn(history)
  if (due === undefined || context.vaults.clock.now() < due.alarmAt) return []
  const name = quoted(vault.name)
  const isHere = history.schedule?.machine === context.me.peer && local?.schedule !== undefined
  if (isHere && local.schedule?.problem === undefined && local.schedule?.fellShort !== true) return []
  const stop = `or end the schedule with \`weft vault schedule ${asArgument(vault.name)} --every off\``
  return [
    {
      kind: 'silent',
      problem: `The scheduled backup of ${name} was due ${ago(context, due.at)}, and has not been made.${isHere ? '' : unlessUnheard(context)}`,
      action: isHere
        ? 'Back it up by hand to see why.'
        : `Start the machine that makes it, carry on here with \`weft vault resume ${asArgument(vault.name)}\`, ${stop}.`,
      alarms: true
    }
  ]
}

/** Removing a vault ends its schedule on this machine, and undoing that brings back only the history's copy. */
function idleTrouble({ me }: VaultContext, { name, chronicle }: Vault, local: LocalVault | undefined): VaultTrouble[] {
  const { history } = chronicle
  if (dueIn(history) === undefined || history.schedule?.machine !== me.peer || local?.schedule !== undefined) return []
  return [
    {
      kind: 'failed',
      problem: `The schedule of ${quoted(name)} is not running.`,
      action: `Start it with \`weft vault resume ${asArgument(name)}\`, or end it with \`weft vault schedule ${asArgument(name)} --every off\`.`,
      alarms: false
    }
  ]
}

function localTroubles(vault: Vault, local: LocalVault | undefined): VaultTrouble[] {
  const name = quoted(vault.name)
  const { problem, mayPass } = local?.schedule ?? {}
  if (problem !== undefined)
    return [
      {
        kind: 'failed',
        problem: `The scheduled backup of ${name} failed. ${problem}`,
        action: '',
        alarms: mayPass !== true
      }
    ]
  if (local?.schedule !== undefined && isSuperseded(vault, local.schedule))
    return [
      {
        kind: 'failed',
        problem: `The schedule of ${name} has been changed since this machine's was set, so this one prunes nothing.`,
        action: `Take over the later one with \`weft vault resume ${asArgument(vault.name)}\`, or set another with --every.`,
        alarms: true
      }
    ]
  if (local?.outOfRoom !== true || vault.packs.size === 0) return []
  return [
    {
      kind: 'failed',
      problem: `The last backup of ${name} did not fit, and what it had sent still takes room.`,
      action: `Back up again once there is room, or give it up with \`weft vault prune ${asArgument(vault.name)}\`, and free what that bins with \`weft bin empty\`.`,
      alarms: false
    }
  ]
}

export async function vaultTroubles(context: VaultContext, vault: Vault): Promise<VaultTrouble[]> {
  const local = await context.vaults.local.get(vault.id)
  const newest = vault.versions.at(-1)?.note
  const isFreshFold = newest?.droppedAt !== undefined && context.vaults.clock.now() - newest.at < GRACE_MS.fold
  const obstacles = obstaclesIn(vault).map(each => ({
    ...each,
    alarms: each.kind !== 'history' && !(each.kind === 'diverged' && isFreshFold)
  }))
  return [
    ...localTroubles(vault, local),
    ...idleTrouble(context, vault, local),
    ...silentTrouble(context, vault, local),
    ...obstacles,
    ...heldTrouble(context, vault),
    ...strayTrouble(context, vault),
    ...staleTrouble(context, vault),
    ...leftOutTrouble(vault)
  ]
}

/** It matters only to a peer that has vaults. */
export function clockTroubles(context: VaultContext): VaultTrouble[] {
  const obstacle = context.heads.of(context.me.member).size > 0 ? clockObstacle(context) : undefined
  return obstacle === undefined ? [] : [{ ...obstacle, alarms: false }]
}

/** Of the members whose data this peer keeps, those with a scheduled backup that has stopped. It cannot know which vault. */
export function silentMembers(
  context: VaultContext,
  members: Iterable<string>
): Array<VaultTrouble & { member: string }> {
  const { heads, network, vaults } = context
  if (vaults.clock.doubt !== undefined) return []
  return [...members].flatMap(member => {
    const overdue = [...heads.of(member).values()].flatMap((some): NonNullable<HeadStatement['due']> | [] => {
      // A retired machine may have made the vault up. A real one soon has another's head.
      if (some.every(head => heads.isByRetired(head))) return []
      const dues = latestHeads(some).map(({ value }) => value.due)
      const isSilent = dues.every(due => due !== undefined && vaults.clock.now() >= due.alarmAt)
      return (isSilent && dues[0]) || []
    })
    if (!network.roster.isMember(member)) return []
    const name = quoted(called(network.roster, member))
    if (overdue.length === 0) {
      const latest = [...heads.of(member).values()].flatMap(latestHeads).filter(head => !heads.isByRetired(head))
      if (!latest.some(({ value }) => value.due !== undefined && isPostdated(context, value.at))) return []
      return {
        kind: 'silent',
        member,
        problem: `The last scheduled backup of ${name} is dated in the future, so nothing shows whether they go on.`,
        action: `Check this machine's clock, and ask ${name} whether their machine and its clock are well.`,
        alarms: true
      }
    }
    const since = ago(context, Math.min(...overdue.map(({ at }) => at)))
    return {
      kind: 'silent',
      member,
      problem: `${name} has ${plural(overdue.length, 'scheduled backup')} that stopped; the first was due ${since}.${unlessUnheard(context)}`,
      action: `Ask ${name} whether their machine is well.`,
      alarms: true
    }
  })
}

/** What a reader of the newest version should know: that there may be a newer one, or another. */
export function doubtsAboutNewest(context: VaultContext, vault: Vault): string[] {
  const { me, network, vaults } = context
  const name = quoted(vault.name)
  const doubts = hasDiverged(vault)
    ? [
        `The vault ${name} has diverged, so other versions may have later work. See \`weft vault versions ${asArgument(vault.name)}\`.`
      ]
    : []
  const newest = vault.versionObjects.get(vault.versions.at(-1)?.locator ?? '')
  if (newest !== undefined && retiredIn(context, newest) > 0)
    doubts.push(
      `The newest version of ${name} is by a machine that has been retired. If that was stolen, pick one that is yours from \`weft vault versions ${asArgument(vault.name)}\`.`
    )
  doubts.push(...strayTrouble(context, vault, vault.versions.at(-1)?.note.sequence).map(inWords))
  const { writer } = vault.settings
  const isMine = writer === me.peer && vault.chronicle.heads.at(0)?.value.machine === me.peer
  if (isMine || vaults.heard.includes(writer)) return doubts

  const due = dueIn(vault.chronicle.history)
  if (due !== undefined && vaults.clock.now() > due.at)
    doubts.push(`A scheduled backup of ${name} was due ${ago(context, due.at)}, and none is known since.`)
  const unheard = network.roster
    .peers()
    .filter(each => each.member !== me.member && !network.roster.isRevoked(each) && !each.card.value.left)
    .filter(({ peer }) => !vaults.heard.includes(peer))
  const names = [...new Set(unheard.map(({ peer }) => called(network.roster, peer)))]
  const more = names.length > MOST_NAMED ? ` and ${names.length - MOST_NAMED} more` : ''
  if (names.length > 0)
    doubts.push(
      `There may be a newer version of ${name} at members who did not answer: ${names.slice(0, MOST_NAMED).join(', ')}${more}.`
    )
  return doubts
}
