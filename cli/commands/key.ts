import type { Command } from 'commander'
import { repoPaths } from '../../node/repo/paths.ts'
import { examples, Session } from '../session.ts'

export function addKey(program: Command): void {
  program
    .command('key')
    .description('the recovery key')
    .command('export')
    .description('print the recovery key; with it and an invite, all my objects can be had back')
    .addHelpText(
      'after',
      examples('weft key export > weft-recovery.txt', 'weft join INVITE --recover weft-recovery.txt')
    )
    .action(async (_flags: unknown, command: Command) => {
      const session = new Session(command)
      const { formatRecoveryKey, readIdentity } = await import('../../node/repo/identity.ts')
      const key = formatRecoveryKey((await readIdentity(repoPaths(session.repo))).recoveryKey)
      session.print({ key }, [key])
      session.note('Keep it away from this machine. Whoever has it can read and delete all that you store.')
    })
}
