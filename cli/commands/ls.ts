import type { Command } from 'commander'
import { formatSize, plural } from '../../node/base/units.ts'
import type { PeerStatus, StoredObject } from '../../node/contract/results.ts'
import type { Weft } from '../../node/contract/weft.ts'
import { WeftError } from '../../protocols/errors.ts'
import type { Entry } from '../../protocols/format/entry.ts'
import { localTime } from '../output/dates.ts'
import { adviceForAll, healthWord } from '../output/health.ts'
import { table } from '../output/table.ts'
import { vaultAdvice, vaultTable } from '../output/vaults.ts'
import { examples, Session } from '../session.ts'

function rowOf({ type, size, mtimeMs, path, target, stale }: Entry): string[] {
  const name = target === undefined ? path : `${path} -> ${target}`
  const mark = stale === undefined ? '' : `  (stale, a copy from ${localTime(stale.at)}: ${stale.reason})`
  const shown = type === 'folder' ? `${path}/` : name
  return [type === 'file' ? formatSize(size) : type, localTime(mtimeMs ?? NaN), shown + mark]
}

function totalOf(sized: ReadonlyArray<{ size: number }>): string {
  return formatSize(sized.reduce((sum, { size }) => sum + size, 0))
}

async function listEntries(
  session: Session,
  reference: string,
  flags: { recursive?: boolean; at?: string }
): Promise<void> {
  const entries = await session.withPeer(weft => weft.entries(reference, { ...flags, signal: session.signal }))
  session.print({ entries }, entries.length === 0 ? [] : table([['SIZE', 'MODIFIED', 'NAME'], ...entries.map(rowOf)]))
  const files = entries.filter(({ type }) => type === 'file')
  const folders = entries.filter(({ type }) => type === 'folder').length
  session.note(
    `${plural(files.length, 'file')} of ${totalOf(files)}${folders > 0 ? `, and ${plural(folders, 'folder')}` : ''}.`
  )
}

function objectTable(objects: readonly StoredObject[]): string[] {
  const rows = objects.map(object => [
    object.id,
    healthWord(object),
    plural(object.survives, 'member'),
    formatSize(object.size),
    localTime(object.storedAt),
    object.name
  ])
  return rows.length === 0 ? [] : table([['ID', 'HEALTH', 'CAN LOSE', 'SIZE', 'STORED', 'NAME'], ...rows])
}

function whyEmpty({ peersOnline, peersKnown, role }: PeerStatus): string {
  if (role === 'reader')
    return 'A reader stores nothing. `weft ls` with an ID or a link lists what a member has shared.'
  if (peersOnline >= peersKnown) return 'You have stored nothing yet. Try `weft backup FOLDER` or `weft put FILE`.'
  return `No object of yours is on the peers that answered, but ${plural(peersKnown - peersOnline, 'peer')} could not be asked.`
}

/** The objects that this peer knows of are listed all the same. */
function noneIfCutOff(error: unknown): never[] {
  if (error instanceof WeftError && ['no-peers', 'refused'].includes(error.code)) return []
  throw error
}

async function listMine(session: Session, weft: Weft): Promise<void> {
  const { signal } = session
  const [objects, vaults] = await Promise.all([weft.list({ signal }), weft.vaults({ signal }).catch(noneIfCutOff)])
  const all = [...objects, ...vaults]
  const gap = objects.length > 0 && vaults.length > 0 ? [''] : []
  session.print({ objects, vaults }, [...objectTable(objects), ...gap, ...vaultTable(vaults)])
  if (all.length === 0) return session.note(whyEmpty(await weft.status()))
  session.note(`${plural(objects.length, 'object')} and ${plural(vaults.length, 'vault')}, ${totalOf(all)} in all.`)
  for (const line of [...adviceForAll(objects), ...vaultAdvice(vaults)]) session.note(line)
}

export function addLs(program: Command): void {
  program
    .command('ls [reference]')
    .description('list my objects and vaults, or the entries of ID[/PATH], LINK[/PATH] or VAULT:[PATH]')
    .option('-r, --recursive', 'list everything beneath the folder')
    .option('--at <when>', 'for a vault: the ID of a version, a date, a time, or an age such as 3d')
    .addHelpText(
      'after',
      examples('weft ls', 'weft ls weft1…/2026', 'weft ls photos:2026 --at 1w', 'weft ls -r weft1… --json')
    )
    .action(async (reference: string | undefined, flags: { recursive?: boolean; at?: string }, command: Command) => {
      const session = new Session(command)
      if (reference === undefined) await session.withPeer(weft => listMine(session, weft))
      else await listEntries(session, reference, flags)
    })
}
