import type { Command } from 'commander'
import { plural } from '../../node/base/units.ts'
import { WeftError } from '../../protocols/errors.ts'
import { localTime } from '../output/dates.ts'
import { examples, Session } from '../session.ts'

export function addLeave(program: Command): void {
  program
    .command('leave')
    .description("hand this peer's shares on, then stop holding; my own objects stay in the swarm")
    .addHelpText('after', examples('weft leave', 'weft config set holding true    hold shares again'))
    .action(async (_flags: unknown, command: Command) => {
      const session = new Session(command)
      session.note("Asking the owners and keepers to move this peer's shares…")
      const departure = await session.withPeer(async weft => await weft.leave({ signal: session.signal }))
      const { handedOn, remaining, owners, binnedUntil } = departure
      session.note(
        `Handed on ${plural(handedOn, 'share')}. ` +
          `This peer takes no new ones${remaining === 0 ? ', holds none, and can be switched off' : ''}.`
      )
      if (binnedUntil !== undefined)
        session.note(
          `Its bin has shares that their owners may want back until ${localTime(binnedUntil)}. If you can, keep its repo until then.`
        )
      session.print(
        departure,
        [],
        remaining === 0
          ? undefined
          : new WeftError(
              'repair-failed',
              `${plural(remaining, 'share')} of ${plural(owners.length, 'member')} could not be moved: ` +
                'their keepers are offline, or no other member has room.\n' +
                'Leave `weft run` going and they will be; `weft status` counts them.'
            )
      )
    })
}
