import type { Command } from 'commander'
import { formatSize, plural } from '../../node/base/units.ts'
import type { PeerStatus } from '../../node/contract/results.ts'
import { WeftError } from '../../protocols/errors.ts'
import type { Entry } from '../../protocols/format/entry.ts'
import { healthWord, survivalWords, UNREACHABLE_ADVICE } from '../output/health.ts'
import { examples, Session } from '../session.ts'
import { table } from '../output/table.ts'
import { vaultTable } from '../output/vaults.ts'

function day(ms: number | null): string {
  const date = new Date(ms ?? NaN)
  return Number.isNaN(date.getTime()) ? '-' : date.toISOString().split('T')[0]
}

function rowOf({ type, size, mtimeMs, path, target }: Entry): string[] {
  const name = target === undefined ? path : `${path} -> ${target}`
  return [type === 'file' ? formatSize(size) : type, day(mtimeMs), type === 'folder' ? `${path}/` : name]
}

function whyEmpty({ peersOnline, peersKnown, role }: PeerStatus): string {
  if (peersOnline >= peersKnown || role === 'reader') return 'You have stored nothing yet. Try `weft put FILE`.'
  return `No object of yours is on the peers that answered, but ${plural(peersKnown - peersOnline, 'peer')} could not be asked.`
}

/** The objects that this peer knows of are listed all the same. */
function noneIfCutOff(error: unknown): never[] {
  if (error instanceof WeftError && ['no-peers', 'refused'].includes(error.code)) return []
  throw error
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
    .action(
      async (
        reference: string | undefined,
        { recursive, at }: { recursive?: boolean; at?: string },
        command: Command
      ) => {
        const session = new Session(command)
        const { signal } = session
        await session.withPeer(async weft => {
          if (reference !== undefined) {
            const entries = await weft.entries(reference, { recursive, at, signal })
            session.print({ entries }, table(entries.map(rowOf)))
            return
          }
          const [objects, vaults] = await Promise.all([
            weft.list({ signal }),
            weft.vaults({ signal }).catch(noneIfCutOff)
          ])
          const rows = objects.map(object => [
            object.id,
            healthWord(object),
            survivalWords(object),
            formatSize(object.size),
            day(object.storedAt),
            object.name
          ])
          const gap = objects.length > 0 && vaults.length > 0 ? [''] : []
          session.print({ objects, vaults }, [...table(rows), ...gap, ...vaultTable(vaults)])
          if ([...objects, ...vaults].some(each => each.unreachable)) session.note(UNREACHABLE_ADVICE)
          if (objects.length + vaults.length === 0) session.note(whyEmpty(await weft.status()))
        })
      }
    )
}
