import { existsSync } from 'node:fs'
import { ignore } from '../base/environment.ts'
import { writeDurably } from './durable.ts'
import { giveToOwner, type RepoPaths } from './paths.ts'

export const KEY_REMINDER =
  'Your recovery key is only on this machine. Without it, losing the machine loses all that you store: ' +
  'run `weft key save weft-recovery.txt`, and keep that file somewhere else.'

export function isKeyExported(paths: RepoPaths): boolean {
  return existsSync(paths.keyExported)
}

/** A repo that cannot be written goes on reminding, which does no harm. */
export async function noteKeyExported(paths: RepoPaths): Promise<void> {
  await writeDurably(paths.keyExported, '', paths.disk).catch(ignore)
  await giveToOwner(paths, paths.keyExported)
}
