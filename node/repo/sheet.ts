// The recovery sheet: the recovery key and a contact, as plain text that can be printed.
import { dirname } from 'node:path'
import { systemCode, WeftError } from '../../protocols/errors.ts'
import { sameBytes } from '../../protocols/format/bytes.ts'
import { formatContact, parseWayIn, type Contact } from '../../protocols/format/contact.ts'
import { isMemberName } from '../../protocols/format/member-name.ts'
import { quoted } from '../../protocols/format/names.ts'
import { mentions } from '../../protocols/format/pasted.ts'
import { ignore } from '../base/environment.ts'
import type { Disk } from './disk.ts'
import { syncFolder } from './durable.ts'
import { formatRecoveryKey, parseRecoveryKey } from './identity.ts'
import { systemReason } from './surroundings.ts'
import { readRepoText } from './text-file.ts'

const COLUMNS = 72

/** The founder chose the swarm's name, and it must not pass for another part of the sheet. */
function isHarmless(name: string): boolean {
  return isMemberName(name) && !(['key', 'contact', 'invite'] as const).some(kind => mentions(kind, name))
}

export function formatSheet(recoveryKey: Uint8Array, contact: Contact, now: number): string {
  const { name } = contact.genesis
  return [
    'WEFT RECOVERY SHEET',
    '',
    ...(isHarmless(name) ? [`Swarm: ${name}`] : []),
    `Saved: ${new Date(now).toISOString().slice(0, 10)}`,
    '',
    'Whoever has this sheet can read and destroy all that you store, and',
    'nobody can make you another. Keep it away from your computers: on',
    'paper, on a stick in a drawer, or in a password manager.',
    '',
    'To get everything back on a new machine:',
    '    weft join --recover THIS-FILE',
    'To lock out a machine that is lost or stolen:',
    '    weft machine retire NAME --key THIS-FILE',
    '',
    'Your recovery key (a typo is noticed; capitals and spaces are ignored):',
    '',
    formatRecoveryKey(recoveryKey),
    '',
    'Where your swarm is (any member can give you a fresh one instead, with',
    '"weft swarm contact"):',
    '',
    ...(formatContact(contact).match(new RegExp(`.{1,${COLUMNS}}`, 'g')) ?? []),
    ''
  ].join('\n')
}

/** Resolves once the sheet is on its disk and reads back whole. It leaves no file otherwise, and replaces none. */
export async function writeSheet(
  path: string,
  recoveryKey: Uint8Array,
  contact: Contact,
  { disk, now }: { disk: Disk; now: number }
): Promise<void> {
  const unwritable = (cause: unknown): WeftError =>
    new WeftError('unwritable', `Cannot write ${quoted(path)}: ${systemReason(cause)}. Nothing was changed.`, { cause })
  const file = await disk.open(path, 'wx+', 0o600).catch((cause: unknown) => {
    if (systemCode(cause) !== 'EEXIST') throw unwritable(cause)
    throw new WeftError('exists', `${quoted(path)} exists, and a sheet replaces no file. Name a new one.`)
  })
  try {
    try {
      await file.writeFile(formatSheet(recoveryKey, contact, now))
      await file.sync()
    } finally {
      await file.close()
    }
    await syncFolder(dirname(path), disk)
    const text = await readRepoText(path, 'unwritable', disk)
    if (!sameBytes(parseRecoveryKey(text), recoveryKey) || formatContact(parseWayIn(text)) !== formatContact(contact))
      throw new Error('it does not read back as it was written')
  } catch (cause) {
    await disk.rm(path, { force: true }).catch(ignore)
    throw unwritable(cause)
  }
}
