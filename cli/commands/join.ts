import { existsSync } from 'node:fs'
import type { Command } from 'commander'
import { plural } from '../../node/base/units.ts'
import type { Membership } from '../../node/contract/setup.ts'
import { WeftError } from '../../protocols/errors.ts'
import { mentions } from '../../protocols/format/pasted.ts'
import { readKeyFile } from '../recovery-key.ts'
import { printMembership, withRepoFlags, type RepoFlags } from '../repo-options.ts'
import { examples, Session } from '../session.ts'

function nextStep({ role, mended, peersOnline }: Membership, hasRecovered: boolean): string {
  if (mended === true)
    return `This repo has learnt the addresses, and reaches ${plural(peersOnline, 'other peer')} now.`
  if (role === 'reader')
    return 'Next: `weft get` with an ID or a link that a member gives you. A reader stores and holds nothing.'
  if (hasRecovered)
    return (
      'Next: `weft ls` shows what you have, `weft get VAULT:` restores a vault, and `weft run` looks after it all again. ' +
      'If a machine of yours is lost or stolen, lock it out with `weft machine retire`. ' +
      '`weft vault resume` carries on its backups here, with their exclusions and schedules. ' +
      'S3 keys and settings were only on the old machine: `weft config get` shows the defaults now in force.'
    )
  return (
    'Next: `weft run` to hold shares for the others, `weft backup FOLDER` to store, ' +
    'and `weft key save FILE` to keep a way back in.'
  )
}

/** A mistyped name counts too, so that the error speaks of the file. No error may repeat a pasted secret. */
function namesFile([word, ...more]: string[]): boolean {
  if (more.length > 0) return false
  return word === '-' || existsSync(word) || (/[./\\]/.test(word) && word.length < 260 && !/weft[a-z]*1/i.test(word))
}

function sheetAsContact(sheet: string | undefined): string {
  if (sheet === undefined) throw new WeftError('usage', 'Give an invite, or your recovery sheet with --recover SHEET.')
  if (mentions('contact', sheet) || mentions('invite', sheet)) return sheet
  throw new WeftError(
    'usage',
    'That file does not say where the swarm is.\n' +
      'Ask a member for `weft swarm contact`, and run `weft join CONTACT --recover FILE`.'
  )
}

export function addJoin(program: Command): void {
  withRepoFlags(program.command('join [invite...]'))
    .description('join a swarm by an invite; come back by a recovery sheet; or, on a repo, learn new addresses')
    .option('--recover <sheet>', 'come back as the member whose recovery key is in this file; the key is not kept')
    .option('--replace <machine>', 'with --recover: retire that machine of mine on the way in')
    .addHelpText(
      'after',
      examples(
        'weft join weftinvite1… --capacity 100GB',
        'weft join --recover weft-recovery.txt',
        'weft join weftcontact1… --recover weft-recovery.txt     with a fresh contact',
        'weft join weftcontact1…     when the others have moved',
        "weft join invite.txt        from a file, or - for stdin: it stays out of the shell's history"
      )
    )
    .action(
      async (
        words: string[],
        { recover, ...flags }: RepoFlags & { recover?: string; replace?: string },
        command: Command
      ) => {
        const session = new Session(command)
        const [{ joinSwarm }, { readTextFile }] = await Promise.all([
          import('../../node/peer/setup.ts'),
          import('../../node/repo/text-file.ts')
        ])
        const recoveryKey = recover === undefined ? undefined : await readKeyFile(recover, '--recover')
        // An invite that a mailer wrapped reaches us as several words.
        let invite = words.join(' ')
        if (words.length === 0) invite = sheetAsContact(recoveryKey)
        else if (namesFile(words)) invite = await readTextFile(words[0], 'bad-invite')
        const membership = await joinSwarm(invite, { ...flags, recoveryKey, repo: session.repo })
        printMembership(session, membership, nextStep(membership, recover !== undefined))
      }
    )
}
