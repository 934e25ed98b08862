import type { Command } from 'commander'
import { formatSize, plural } from '../../node/base/units.ts'
import type { PeerStatus } from '../../node/contract/results.ts'
import type { Entry } from '../../protocols/format/entry.ts'
import { healthWord, UNREACHABLE_ADVICE } from '../output/health.ts'
import { examples, Session } from '../session.ts'
import { table } from '../output/table.ts'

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

export function addLs(program: Command): void {
  program
    .command('ls [id[/path]]')
    .description('list my objects, or the entries of a stored folder')
    .option('-r, --recursive', 'list everything beneath the folder')
    .addHelpText('after', examples('weft ls', 'weft ls weft1…/2026', 'weft ls -r weft1… --json'))
    .action(async (reference: string | undefined, { recursive }: { recursive?: boolean }, command: Command) => {
      const session = new Session(command)
      const { signal } = session
      await session.withPeer(async weft => {
        if (reference !== undefined) {
          const entries = await weft.entries(reference, { recursive, signal })
          session.print({ entries }, table(entries.map(rowOf)))
          return
        }
        const objects = await weft.list({ signal })
        session.print(
          { objects },
          table(
            objects.map(object => [
              object.id,
              healthWord(object),
              formatSize(object.size),
              day(object.storedAt),
              object.name
            ])
          )
        )
        if (objects.some(object => object.unreachable)) session.note(UNREACHABLE_ADVICE)
        if (objects.length === 0) session.note(whyEmpty(await weft.status()))
      })
    })
}
