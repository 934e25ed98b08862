import { seatsOf } from '../../../protocols/format/header.ts'
import { pairsOf, type Manifest } from '../../../protocols/format/manifest.ts'
import type { Context } from '../context.ts'
import type { KeptObject } from '../catalogue/kept-object.ts'
import { expectedShareBytes } from './first-holders.ts'
import type { Seat } from './slot-upload.ts'
import { survey, type Candidate } from './survey.ts'

/** A slot, and who is to hold it next. */
export interface Target extends Seat {
  slot: number
}

/** Whether a member may take `slot` without coming to sit in two seats, which would make two losses, or two eavesdroppers, of one. */
function maySit (manifest: Manifest, taken: readonly Target[], member: string, slot: number): boolean {
  const seats = seatsOf(manifest.header.value.allocation)
  const places = [...manifest.records.map(record => record.value), ...pairsOf(manifest), ...taken]
  return manifest.grant?.value.former.includes(member) !== true && places.every(place => place.member !== member || seats[place.slot] === seats[slot])
}

/**
 * A newcomer for as many of `slots` as possible, never a member in `avoid`. Where `mayRetake` allows, a slot's own
 * holder comes after the other members in good standing, and before suspects, this peer and the owner.
 */
export async function chooseNewcomers (
  context: Context, { manifest, layout }: KeptObject, slots: readonly number[], avoid: ReadonlySet<string>, mayRetake: (slot: number) => boolean
): Promise<Target[]> {
  const { owner, allocation } = manifest.header.value
  const seats = seatsOf(allocation)
  const bytes = expectedShareBytes(layout.code, 0) + layout.shareBytes
  const assign = (candidates: readonly Candidate[]): Target[] => slots.reduce<Target[]>((taken, slot) => {
    const { member: holder } = manifest.records[slot].value
    const fit = candidates.filter(({ member, freeBytes }) => !avoid.has(member) && (member !== holder || mayRetake(slot)) &&
      maySit(manifest, taken, member, slot) && freeBytes >= bytes * (1 + taken.filter(target => target.member === member).length))
    const others = fit.filter(({ member }) => member !== owner && member !== context.me.member && context.standingOf(member) === 'good')
    const chosen = fit.find(({ member }) => taken.some(target => target.member === member && seats[target.slot] === seats[slot])) ??
      others.find(({ member }) => member !== holder) ?? others.at(0) ?? fit.at(0)
    return chosen === undefined ? taken : [...taken, { slot, peer: chosen.peer, member: chosen.member }]
  }, [])
  return assign(await survey(context, owner, found => assign(found).length === slots.length))
}
