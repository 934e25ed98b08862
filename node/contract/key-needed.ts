import { WeftError } from '../../protocols/errors.ts'

export const KEY_NEEDED =
  'That needs your recovery key, which is not on this machine.\nGive your recovery sheet with --key FILE.'

/** Whether an operation has done nothing for want of the recovery key, and may be called again with it. */
export function isKeyNeeded(error: unknown): boolean {
  return error instanceof WeftError && error.code === 'bad-key' && error.message === KEY_NEEDED
}
