// A root fixes its object's code. So an object is recoded by storing its source segments again, as the data of a second
// object. The IDs that such a copy can have follow from the first ID, and no record has to lead a reader to it.
import { isDeepStrictEqual } from 'node:util'
import type { CodeSpec } from '../coding/code.ts'
import { completeRequest, MEMBERS_FOR_DEFAULT } from '../coding/code-request.ts'
import { range } from '../coding/subsets.ts'
import { cidOf, type ContentId } from './content-id.ts'
import { deriveKey } from './keys.ts'
import type { Layout } from './layout.ts'

/** The slots of the default codes, widest first. Part of the format: a reader looks under no others. */
export const WIDTHS = [10, 7, 5, 3, 2]
/**
 * An ID that has had a tombstone cannot be used again, so each width has many. A writer uses up one tier of attempts
 * before it starts on the next, and so a reader seldom has to look beyond the first.
 */
export const ATTEMPT_TIERS = [range(6), range(48).slice(6)]
/** The first root travels within the copy's own, whose size is limited. */
export const MAX_CARRIED_ROOT_BYTES = 32 * 1024

export function widerId(first: ContentId, slots: number, attempt: number): ContentId {
  return cidOf(deriveKey(first, `wider/${slots}/${attempt}`))
}

export function widerIds(first: ContentId, widths: readonly number[], attempts: readonly number[]): ContentId[] {
  return widths.flatMap(slots => attempts.map(attempt => widerId(first, slots, attempt)))
}

const DEFAULT_SPECS = range(MEMBERS_FOR_DEFAULT + 1).map(members => completeRequest({}, members))

/** Whether `put` chooses this code by itself in a swarm of some size. */
export function isDefaultCode(code: CodeSpec): boolean {
  return DEFAULT_SPECS.some(each => isDeepStrictEqual(each, code))
}

/** Where a segment's source rows start in the data of a recoded copy. With no segment, where they all end. */
export function carriedOffset(first: Layout, segment?: number): number {
  return first.sum(rowBytes => rowBytes * first.code.sourceRows, segment)
}
