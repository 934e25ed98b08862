import type { Command } from 'commander'
import { noteKeyExported } from '../../node/repo/key-reminder.ts'
import { repoPaths } from '../../node/repo/paths.ts'
import { WeftError } from '../../protocols/errors.ts'
import { quoted } from '../../protocols/format/names.ts'
import { wasWritten } from '../exit.ts'
import { keyOption, withKey } from '../recovery-key.ts'
import { examples, Session } from '../session.ts'

export function addKey(program: Command): void {
  const key = program.command('key').description('the recovery key')

  key
    .command('save <file>')
    .description('write the recovery sheet, and take the key off this machine')
    .addOption(keyOption())
    .addHelpText(
      'after',
      examples(
        'weft key save /media/stick/weft-recovery.txt',
        'weft key save new.txt --key old.txt    a sheet with a fresh contact'
      )
    )
    .action(async (file: string, flags: { key?: string }, command: Command) => {
      const session = new Session(command)
      if (file === '-') throw new WeftError('usage', 'The sheet must go to a file, so that it can be read back.')
      const [saved, { keyOn }] = await session.withPeer(
        async weft =>
          [
            await withKey(flags.key, key => weft.saveKey(file, { key, signal: session.signal })),
            await weft.status()
          ] as const
      )
      session.print(saved, [saved.path])
      session.note(
        'That sheet is your way back in, and the key is not in the repo any more. ' +
          'Print it or move it somewhere safe, and leave no copy on this machine.'
      )
      if (keyOn.length > 0) session.note(`The key is still on ${keyOn.join(', ')}. Run \`weft key save\` there too.`)
      if (saved.otherPeers === 0)
        session.warn(
          'The sheet names no peer but this one. Once others have joined, make one that does: ' +
            `\`weft key save NEW-FILE --key ${quoted(file)}\`.`
        )
    })

  key
    .command('export')
    .description('print the recovery key, while it is on this machine')
    .addHelpText('after', examples('weft key export > weft-key.txt', 'weft join CONTACT --recover weft-key.txt'))
    .action(async (_flags: unknown, command: Command) => {
      const session = new Session(command)
      const { formatRecoveryKey, readIdentity } = await import('../../node/repo/identity.ts')
      const paths = repoPaths(session.repo)
      const { recoveryKey } = await readIdentity(paths)
      if (recoveryKey === undefined)
        throw new WeftError('bad-key', 'The recovery key is not on this machine. It is on your recovery sheet.')
      const key = formatRecoveryKey(recoveryKey)
      session.print({ key }, [key])
      if (await wasWritten()) await noteKeyExported(paths)
      session.note('Keep it away from this machine. Whoever has it can read and delete all that you store.')
      session.note('The key is still in the repo, where a thief would find it. `weft key save FILE` takes it off.')
    })

  key
    .command('mend')
    .description('give this machine the working keys that it lacks; `weft status` says when')
    .addOption(keyOption())
    .addHelpText('after', examples('weft key mend --key weft-recovery.txt'))
    .action(async (flags: { key?: string }, command: Command) => {
      const session = new Session(command)
      await session.withPeer(weft => withKey(flags.key, key => weft.mendKeys({ key, signal: session.signal })))
      session.print({})
      session.note('This machine has the keys to all of yours that the peers online hold.')
    })
}
