import { statSync } from 'node:fs'
import type { Command } from 'commander'
import { formatSize, plural } from '../../node/base/units.ts'
import { withWarningsOf } from '../../node/contract/adapters.ts'
import type { PutOptions, PutResult, Source } from '../../node/contract/content.ts'
import { leftOut } from '../../node/files/omissions.ts'
import { withCodeOptions } from '../code-options.ts'
import { wipeProgressBar, withProgressBar } from '../output/progress.ts'
import { examples, Session } from '../session.ts'

const LARGE_TREE_BYTES = 100_000_000
const BACKUP_ADVICE =
  'If this folder changes, `weft backup` keeps its history and stores only what is new. `put` stores all of it each time.'

function suitsVault(path: string, { size, repeated, hasNamesake }: PutResult): boolean {
  const isFolder = path !== '-' && statSync(path, { throwIfNoEntry: false })?.isDirectory() === true
  return isFolder && (repeated || hasNamesake === true || size >= LARGE_TREE_BYTES)
}

function summary({ size, storedBytes, code, holders, survives, repeated }: PutResult): string {
  const members = new Set(holders).size
  return (
    `${repeated ? 'Already stored:' : 'Stored'} ${formatSize(size)} as ${formatSize(storedBytes)} on ${plural(members, 'member')}, with ${code.name} (${code.n},${code.k},${code.d}). ` +
    (survives === 0 ? 'It cannot spare any of them.' : `It survives the loss of any ${plural(survives, 'member')}.`)
  )
}

/** What the listing has left out is said before the upload, and is among the result's warnings as well. */
function warnerOf(session: Session): (warning: string) => void {
  const said = new Set<string>()
  return warning => {
    if (said.has(warning)) return
    said.add(warning)
    wipeProgressBar()
    session.warn(warning)
  }
}

async function sourceAt(
  path: string,
  skip: boolean,
  warn: (line: string) => void,
  signal: AbortSignal
): Promise<Source> {
  const { fromPath } = await import('../../node/files/from-path.ts')
  const onSkip = (skipped: string, reason: string): void => {
    warn(leftOut(skipped, reason))
  }
  const source = await fromPath(path, { onSkip: skip ? onSkip : undefined, signal })
  for (const warning of source.warnings?.() ?? []) warn(warning)
  return source
}

export function addPut(program: Command): void {
  const putCommand = program
    .command('put <path>')
    .description('store a file, a tree, or stdin if the path is -; prints only the content ID')
    .option('--name <name>', 'the name to store under (default: the last part of the path)')
    .option('--skip-unreadable', 'get past sockets, devices, and files that are unreadable or changing, naming each')
  withCodeOptions(putCommand)
    .addHelpText(
      'after',
      examples(
        'weft put thesis.pdf',
        'weft put photos/ --json',
        'tar c mail | weft put - --name mail.tar',
        'weft put ledger.db -n 8 -k 3',
        'weft put will.pdf --code mbr --secrecy 2',
        'weft put film.mkv --allocation 3,2,2,1,1,1'
      )
    )
    .action(
      async (
        path: string,
        { skipUnreadable, ...options }: PutOptions & { skipUnreadable?: boolean },
        command: Command
      ) => {
        const session = new Session(command)
        const { signal } = session
        const warn = warnerOf(session)
        const content = path === '-' ? process.stdin : await sourceAt(path, skipUnreadable === true, warn, signal)
        const name = options.name ?? (path === '-' ? 'stdin' : undefined)
        await session.withPeer(async weft => {
          const stored = await withProgressBar(
            'Storing',
            async onProgress => await weft.put(content, { ...options, name, signal, onProgress })
          )
          const result = withWarningsOf(content, stored)
          session.note(summary(result))
          for (const warning of result.warnings) warn(warning)
          if (suitsVault(path, result)) session.note(BACKUP_ADVICE)
          session.remindOfKey()
          session.print(result, [result.id])
        })
      }
    )
}
