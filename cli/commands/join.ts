import type { Command } from 'commander'
import { printMembership, withRepoFlags, type RepoFlags } from '../repo-options.ts'
import { examples, Session } from '../session.ts'

export function addJoin (program: Command): void {
  withRepoFlags(program.command('join <invite...>'))
    .description('make the repo, as a member of the invite\'s swarm')
    .addHelpText('after', examples('weft join weftinvite1… --capacity 100GB', 'weft join - < invite.txt    keeps the invite out of the shell\'s history'))
    .action(async (words: string[], flags: RepoFlags, command: Command) => {
      const session = new Session(command)
      const [{ joinSwarm }, { readTextFile }] = await Promise.all([import('../../node/setup.ts'), import('../../node/repo/text-file.ts')])
      // An invite that a mailer wrapped reaches us as several words.
      const invite = words.join('') === '-' ? await readTextFile('-', 'bad-invite') : words.join('')
      printMembership(session, await joinSwarm(invite, { ...flags, repo: session.repo }), 'Next: `weft run` to hold shares for the others, and `weft put FILE` to store.')
    })
}
