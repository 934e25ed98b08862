import type { Command } from 'commander'
import { WeftError } from '../../protocols/errors.ts'
import { printMembership, withRepoFlags, type RepoFlags } from '../repo-options.ts'
import { examples, Session } from '../session.ts'

export function addJoin(program: Command): void {
  withRepoFlags(program.command('join <invite...>'))
    .description("make the repo, as a member of the invite's swarm")
    .option('--recover <keyfile>', 'come back as the member whose recovery key is in this file, with all its objects')
    .addHelpText(
      'after',
      examples(
        'weft join weftinvite1… --capacity 100GB',
        'weft join weftinvite1… --recover weft-recovery.txt',
        "weft join - < invite.txt    keeps the invite out of the shell's history"
      )
    )
    .action(async (words: string[], { recover, ...flags }: RepoFlags & { recover?: string }, command: Command) => {
      const session = new Session(command)
      const [{ joinSwarm }, { readTextFile }] = await Promise.all([
        import('../../node/peer/setup.ts'),
        import('../../node/repo/text-file.ts')
      ])
      // An invite that a mailer wrapped reaches us as several words.
      const invite = words.join('') === '-' ? await readTextFile('-', 'bad-invite') : words.join(' ')
      if (/^\W*weftkey1\w{50,}\W*$/i.test(recover ?? '')) {
        throw new WeftError(
          'bad-key',
          '--recover takes a file, not the key itself. Save it in one, or give - and type it.'
        )
      }
      const recoveryKey = recover === undefined ? undefined : await readTextFile(recover, 'bad-key')
      printMembership(
        session,
        await joinSwarm(invite, { ...flags, recoveryKey, repo: session.repo }),
        recover === undefined
          ? 'Next: `weft run` to hold shares for the others, `weft put FILE` to store, ' +
              'and `weft key export` to keep a way back in.'
          : 'Next: `weft ls` asks the holders for your objects, and `weft run` looks after them again.'
      )
    })
}
