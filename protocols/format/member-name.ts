import { z } from 'zod'
import { WeftError } from '../errors.ts'
import { quoted } from './names.ts'

const MAX_MEMBER_NAME_LENGTH = 32

/** No brackets and no `~`, since Weft's own remarks on a name use those. At most four marks can pile up on a letter. */
const WELL_FORMED = /^[\p{L}\p{N}](?:\p{M}{0,4} ?[\p{L}\p{N}._'’-])*\p{M}{0,4}$/u
const INVISIBLE = /\p{Default_Ignorable_Code_Point}/u

export function isMemberName(name: string): boolean {
  return (
    [...name].length <= MAX_MEMBER_NAME_LENGTH &&
    name === name.normalize('NFC') &&
    WELL_FORMED.test(name) &&
    !INVISIBLE.test(name)
  )
}

export const memberName = z
  .string()
  .max(2 * MAX_MEMBER_NAME_LENGTH)
  .refine(isMemberName)

export const MEMBER_NAME_RULE = `up to ${MAX_MEMBER_NAME_LENGTH} letters, digits, spaces and . _ - ', starting with a letter or digit`

export function tidyName(typed: string): string {
  return typed.normalize('NFC').trim().replace(/\s+/g, ' ')
}

export function parseMemberName(typed: string): string {
  if (isMemberName(tidyName(typed))) return tidyName(typed)
  throw new WeftError('usage', `${quoted(typed.slice(0, 80))} cannot name a member: a name has ${MEMBER_NAME_RULE}.`)
}
