import { Option, type Command } from 'commander'
import { formatSize, plural } from '../../node/base/units.ts'
import type { PutOptions, PutResult } from '../../node/contract/content.ts'
import { CODE_NAMES } from '../../protocols/coding/code.ts'
import { quoted } from '../../protocols/format/names.ts'
import { wholeNumber, wholeNumbers } from '../arguments.ts'
import { withProgressBar } from '../progress.ts'
import { examples, Session } from '../session.ts'

function summary ({ size, storedBytes, code, holders, survives, repeated }: PutResult): string {
  const members = new Set(holders).size
  return `${repeated ? 'Already stored:' : 'Stored'} ${formatSize(size)} as ${formatSize(storedBytes)} on ${plural(members, 'member')}, with ${code.name} (${code.n},${code.k},${code.d}). ` +
    (survives === 0 ? 'It cannot spare any of them.' : `It survives the loss of any ${plural(survives, 'member')}.`)
}

export function addPut (program: Command): void {
  program.command('put <path>')
    .description('store a file, a tree, or stdin if the path is -; prints only the content ID')
    .option('--name <name>', 'the name to store under (default: the last part of the path)')
    .option('--skip-unreadable', 'leave out sockets, devices and unreadable files, naming each')
    .addOption(new Option('--code <name>', 'the code (default: rlnc); `weft plan` helps to choose').choices(CODE_NAMES))
    .option('-n <slots>', 'slots to spread over (default: 10, or what fits the swarm)', wholeNumber(1))
    .option('-k <slots>', 'slots that a read needs', wholeNumber(1))
    .option('-d <helpers>', 'helpers in a repair', wholeNumber(1))
    .option('--alpha <fragments>', 'fragments of each segment in one slot', wholeNumber(1))
    .option('--systematic', 'for mbr and msr: the first k slots hold the ciphertext as it is')
    .option('--secrecy <l>', 'for mbr, msr and rskr: this many holders together learn nothing, even if the cipher falls', wholeNumber(0))
    .option('--repair-taps <m>', 'for msr: how many of those may also have seen a repair (default: all)', wholeNumber(0))
    .option('--liars <b>', 'for rskr: any k slots are enough with this many liars among them', wholeNumber(0))
    .option('--hash-table', 'keep inner products in the index, so that readers find liars with no search')
    .option('--allocation <slots>', 'slots for each member, such as 3,2,2,1,1,1', wholeNumbers)
    .addHelpText('after', examples('weft put thesis.pdf', 'weft put photos/ --json', 'tar c mail | weft put - --name mail.tar', 'weft put ledger.db -n 8 -k 3', 'weft put will.pdf --code mbr --secrecy 2', 'weft put film.mkv --allocation 3,2,2,1,1,1'))
    .action(async (path: string, { skipUnreadable, ...options }: PutOptions & { skipUnreadable?: boolean }, command: Command) => {
      const session = new Session(command)
      const { signal } = session
      const { fromPath } = await import('../../node/files/from-path.ts')
      const onSkip = skipUnreadable === true ? (skipped: string, reason: string) => { session.warn(`Left out ${quoted(skipped)}: ${reason}.`) } : undefined
      const content = path === '-' ? process.stdin : await fromPath(path, { onSkip, signal })
      const name = options.name ?? (path === '-' ? 'stdin' : undefined)
      await session.withPeer(async weft => {
        const result = await withProgressBar('Storing', async onProgress => await weft.put(content, { ...options, name, signal, onProgress }))
        session.note(summary(result))
        for (const warning of result.warnings) session.warn(warning)
        session.print(result, [result.id])
      })
    })
}
