import { slotGroupsOf } from '../../../protocols/format/header.ts'
import { isFormerKeeper, pairsOf, type Manifest } from '../../../protocols/format/manifest.ts'
import { firstBy } from '../../base/preference.ts'
import type { SwarmContext } from '../../swarm/context.ts'
import type { KeptObject } from '../catalogue/kept-object.ts'
import { expectedShareBytes } from './first-holders.ts'
import type { Holder } from './slot-upload.ts'
import { survey, type Candidate } from './survey.ts'

/** A slot, and who is to hold it next. */
export interface Target extends Holder {
  slot: number
}

/** A member with slots of two groups would make two losses, or two eavesdroppers, of one. */
function mayHold(manifest: Manifest, taken: readonly Target[], member: string, slot: number): boolean {
  const groups = slotGroupsOf(manifest.header.value.allocation)
  const places = [...manifest.records.map(record => record.value), ...pairsOf(manifest), ...taken]
  const itsSlots = places.filter(place => place.member === member).map(place => place.slot)
  return !isFormerKeeper(manifest, member) && itsSlots.every(other => groups[other] === groups[slot])
}

/** The placement policy. `eligible` are in the survey's order. */
function bestFor(
  context: SwarmContext,
  manifest: Manifest,
  slot: number,
  eligible: readonly Candidate[],
  taken: readonly Target[]
): Candidate | undefined {
  const { owner, allocation } = manifest.header.value
  const groups = slotGroupsOf(allocation)
  const takesSiblingSlot = ({ member }: Candidate): boolean =>
    taken.some(target => target.member === member && groups[target.slot] === groups[slot])
  const isGoodOutsider = ({ member }: Candidate): boolean =>
    member !== owner && member !== context.me.member && context.standingOf(member) === 'good'
  const isGoodAndNew = (candidate: Candidate): boolean =>
    isGoodOutsider(candidate) && candidate.member !== manifest.records[slot].value.member
  const anyone = (): boolean => true
  return firstBy(eligible, [takesSiblingSlot, isGoodAndNew, isGoodOutsider, anyone])
}

/**
 * A newcomer for as many of `slots` as possible. It is never a member in `avoid`, nor the slot's own holder unless
 * `mayRetake` allows.
 */
export async function chooseNewcomers(
  context: SwarmContext,
  { manifest, layout }: KeptObject,
  slots: readonly number[],
  avoid: ReadonlySet<string>,
  mayRetake: (slot: number) => boolean
): Promise<Target[]> {
  const { owner, locator } = manifest.header.value
  const shareBytes = expectedShareBytes(layout.code, 0) + layout.shareBytes

  function isEligible({ member, freeBytes }: Candidate, slot: number, taken: readonly Target[]): boolean {
    if (avoid.has(member) || (member === manifest.records[slot].value.member && !mayRetake(slot))) return false
    const shares = 1 + taken.filter(target => target.member === member).length
    return freeBytes >= shares * shareBytes && mayHold(manifest, taken, member, slot)
  }

  function assign(candidates: readonly Candidate[]): Target[] {
    const taken: Target[] = []
    for (const slot of slots) {
      const eligible = candidates.filter(candidate => isEligible(candidate, slot, taken))
      const chosen = bestFor(context, manifest, slot, eligible, taken)
      if (chosen !== undefined) taken.push({ slot, peer: chosen.peer, member: chosen.member })
    }
    return taken
  }

  const candidates = await survey(context, { owner, repair: true }, found => assign(found).length === slots.length)
  const targets = assign(candidates)
  context.log.debug({ locator, slots, candidates: candidates.length, avoided: [...avoid], targets }, 'chose newcomers')
  return targets
}
