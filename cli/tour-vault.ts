import { appendFile, cp } from 'node:fs/promises'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { formatSize, plural } from '../node/base/units.ts'
import type { Weft } from '../node/contract/weft.ts'
import { WeftError } from '../protocols/errors.ts'

/** Weft's own built code: a real tree that is there wherever this runs. */
const TREE = fileURLToPath(new URL('..', import.meta.url))
const EDITED = 'cli/main.js'
const LINE = '// One more line.\n'

/** A backup, an edit and a link. Returns what to say of them. */
export async function tourVault(
  owner: Weft,
  reader: Weft,
  dir: string,
  signal: AbortSignal
): Promise<{ lines: string[]; folder: string }> {
  const folder = join(dir, 'project')
  await cp(TREE, folder, { recursive: true })
  const first = await owner.backup(folder, { signal })
  const { link } = await owner.link(first.vault, { signal })
  await appendFile(join(folder, EDITED), LINE)
  const second = await owner.backup(folder, { signal })
  const bytes = await (await reader.get(`${link}/${EDITED}`, { signal })).bytes()
  if (!Buffer.from(bytes).toString().endsWith(LINE)) throw new WeftError('internal', 'The link did not show the edit.')
  const lines = [
    `Peer 0 backed up a folder of ${plural(first.files, 'file')} (${formatSize(first.size)}) into the vault "${first.vault}", and made a link to it.`,
    `  After one edit, the next backup read ${formatSize(second.readBytes)} and added ${formatSize(second.storedBytes)} on the holders; the first added ${formatSize(first.storedBytes)}.`,
    '  Another peer followed the same link, and saw the edit. The link is',
    `  ${link}`
  ]
  return { lines, folder }
}
