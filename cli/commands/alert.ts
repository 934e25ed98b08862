import type { Command } from 'commander'
import { examples, Session } from '../session.ts'

export function addAlert(program: Command): void {
  program
    .command('alert')
    .description('send a trial alert to the command or webhook that is set, or else to the desktop')
    .addHelpText('after', examples('weft config set alert https://chat.example.org/hooks/123', 'weft alert'))
    .action(async (_flags: unknown, command: Command) => {
      const session = new Session(command)
      await session.withPeer(weft => weft.testAlert({ signal: session.signal }))
      session.print({})
      session.note(
        'Delivered. `weft run` sends one when data is at risk, a scheduled backup fails or stops, or a disk has a problem.'
      )
    })
}
