import type { Command } from 'commander'
import { noteKeyExported } from '../../node/repo/key-reminder.ts'
import { repoPaths } from '../../node/repo/paths.ts'
import { wasWritten } from '../exit.ts'
import { examples, Session } from '../session.ts'

export function addKey(program: Command): void {
  program
    .command('key')
    .description('the recovery key')
    .command('export')
    .description('print the recovery key; with it and a contact, all that I store can be had back')
    .addHelpText(
      'after',
      examples('weft key export > weft-recovery.txt', 'weft join CONTACT --recover weft-recovery.txt')
    )
    .action(async (_flags: unknown, command: Command) => {
      const session = new Session(command)
      const { formatRecoveryKey, readIdentity } = await import('../../node/repo/identity.ts')
      const paths = repoPaths(session.repo)
      const key = formatRecoveryKey((await readIdentity(paths)).recoveryKey as Uint8Array)
      session.print({ key }, [key])
      if (await wasWritten()) await noteKeyExported(paths)
      session.note('Keep it away from this machine. Whoever has it can read and delete all that you store.')
    })
}
