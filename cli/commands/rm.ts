import type { Command } from 'commander'
import { plural } from '../../node/base/units.ts'
import { examples, Session } from '../session.ts'

export function addRm(program: Command): void {
  program
    .command('rm <id>')
    .description('delete one of my objects from its holders, for good')
    .addHelpText('after', examples('weft rm weft1…'))
    .action(async (id: string, _flags: unknown, command: Command) => {
      const session = new Session(command)
      const removal = await session.withPeer(async weft => await weft.remove(id, { signal: session.signal }))
      session.print(removal)
      session.note(
        removal.pending.length === 0
          ? 'Deleted.'
          : `Deleted. ${plural(removal.pending.length, 'holder')} could not be reached, and will be told on return.`
      )
    })
}
