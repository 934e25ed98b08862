import { Option, type Command } from 'commander'
import { formatSize, plural } from '../../node/base/units.ts'
import { withWarningsOf } from '../../node/contract/adapters.ts'
import type { PutOptions, PutResult, Source } from '../../node/contract/content.ts'
import { leftOut } from '../../node/files/omissions.ts'
import { CODE_NAMES } from '../../protocols/coding/code.ts'
import { wholeNumber, wholeNumbers } from '../arguments.ts'
import { wipeProgressBar, withProgressBar } from '../output/progress.ts'
import { examples, Session } from '../session.ts'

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
  program
    .command('put <path>')
    .description('store a file, a tree, or stdin if the path is -; prints only the content ID')
    .option('--name <name>', 'the name to store under (default: the last part of the path)')
    .option('--skip-unreadable', 'get past sockets, devices, and files that are unreadable or changing, naming each')
    .addOption(new Option('--code <name>', 'the code (default: rlnc); `weft plan` helps to choose').choices(CODE_NAMES))
    .option('-n <slots>', 'slots to spread over (default: 10, or what fits the swarm)', wholeNumber(1))
    .option('-k <slots>', 'slots that a read needs', wholeNumber(1))
    .option('-d <helpers>', 'helpers in a repair', wholeNumber(1))
    .option('--alpha <fragments>', 'fragments of each segment in one slot', wholeNumber(1))
    .option('--systematic', 'for mbr and msr: the first k slots hold the ciphertext as it is')
    .option(
      '--secrecy <l>',
      'for mbr, msr and rskr: this many holders together learn nothing, even if the cipher falls',
      wholeNumber(0)
    )
    .option(
      '--repair-taps <m>',
      'for msr: how many of those may also have seen a repair (default: all)',
      wholeNumber(0)
    )
    .option('--liars <b>', 'for rskr: any k slots are enough with this many liars among them', wholeNumber(0))
    .option('--hash-table', 'keep inner products in the index, so that readers find liars with no search')
    .option('--allocation <slots>', 'slots for each member, such as 3,2,2,1,1,1', wholeNumbers)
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
          session.print(result, [result.id])
        })
      }
    )
}
