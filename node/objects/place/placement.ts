// The choice of a code, from the members that have room for it.
import type { Code } from '../../../protocols/coding/code.ts'
import { chooseCode, MEMBERS_FOR_DEFAULT } from '../../../protocols/coding/codes.ts'
import { range } from '../../../protocols/coding/subsets.ts'
import type { PutOptions } from '../../contract/content.ts'
import { expectedShareBytes } from './first-holders.ts'
import type { Candidate } from './survey.ts'

/** A code, and the members who could take its slots. */
export interface Placement {
  code: Code
  allocation: number[]
  options: PutOptions
  candidates: Candidate[]
  owner: string
  /** Whether the owner asked for anything about the code. */
  isChosen: boolean
}

/** By the number of members. */
const DEFAULT_CODES = range(MEMBERS_FOR_DEFAULT + 1).map(members => chooseCode({}, members))

export function defaultCodeFor(members: number): Code {
  return DEFAULT_CODES[Math.min(members, MEMBERS_FOR_DEFAULT)]
}

export function withRoomFor(candidates: readonly Candidate[], code: Code, size: number): Candidate[] {
  const shareBytes = expectedShareBytes(code, size)
  return candidates.filter(({ freeBytes }) => freeBytes >= shareBytes)
}

/**
 * The default code for as many members as have room for `size` bytes. It never relies on the owner's disk alone while
 * another member is a candidate. If nothing fits, it is the narrowest that would do, so that the error asks for the least.
 */
export function defaultPlacement(given: readonly Candidate[], owner: string, size: number): Placement {
  const others = given.filter(({ member }) => member !== owner)
  const candidatesFor = ({ spec }: Code): Candidate[] => (spec.n === 1 && others.length > 0 ? others : [...given])
  const roomy = (code: Code): number => withRoomFor(candidatesFor(code), code, size).length
  const counts = range(Math.min(given.length, MEMBERS_FOR_DEFAULT)).map(i => i + 1)
  const members =
    counts.findLast(count => roomy(defaultCodeFor(count)) >= count) ??
    // A wider code has smaller shares, so it may still fit with no member to spare.
    counts.findLast(count => roomy(defaultCodeFor(count)) >= defaultCodeFor(count).spec.n) ??
    1
  const code = defaultCodeFor(members)
  const allocation = new Array<number>(code.spec.n).fill(1)
  return { code, allocation, options: {}, candidates: candidatesFor(code), owner, isChosen: false }
}

/** The same placement, unless it has a default code for which too few members have room. */
export function fitted(placement: Placement, size: number): Placement {
  const { code, candidates, owner, isChosen, options } = placement
  if (isChosen || withRoomFor(candidates, code, size).length >= code.spec.n) return placement
  return { ...defaultPlacement(candidates, owner, size), options }
}
