import type { Command } from 'commander'
import { plural } from '../../node/base/units.ts'
import type { KeeperChange } from '../../node/contract/results.ts'
import { examples, Session } from '../session.ts'
import { keptWords } from '../output/health.ts'
import { table } from '../output/table.ts'

function warnIfWaiting(session: Session, { waiting }: KeeperChange): void {
  if (waiting === undefined) return
  session.warn(
    `For ${plural(waiting, 'object')} too few holders answered, so the change waits: ` +
      '`weft run` or `weft repair` makes it when they are back.'
  )
}

export function addKeeper(program: Command): void {
  const keeper = program
    .command('keeper')
    .description('let a trusted peer audit and repair my objects while I am off; it cannot read them')

  keeper
    .command('add <peer> [id]')
    .description('name a keeper for one object, or for all, those stored later too')
    .addHelpText('after', examples('weft keeper add ben', 'weft keeper add ben weft1…'))
    .action(async (peer: string, id: string | undefined, _flags: unknown, command: Command) => {
      const session = new Session(command)
      const [change, who] = await session.withNames(
        async weft => await weft.addKeeper(peer, id, { signal: session.signal })
      )
      session.print(change)
      const later = id === undefined ? ', and all that you store later' : ''
      session.note(`${who(change.peer)} now keeps ${plural(change.objects, 'more object')}${later}.`)
      warnIfWaiting(session, change)
      if (change.unreached.includes(change.peer))
        session.warn(
          'That member does not keep for others, or has yet to upgrade, and so has no keys. ' +
            'Your running peer gives it them once that changes.'
        )
    })

  keeper
    .command('remove <peer> [id]')
    .description('dismiss a keeper from one object, or from all')
    .addHelpText('after', examples('weft keeper remove ben'))
    .action(async (peer: string, id: string | undefined, _flags: unknown, command: Command) => {
      const session = new Session(command)
      const [change, who] = await session.withNames(
        async weft => await weft.removeKeeper(peer, id, { signal: session.signal })
      )
      session.print(change)
      session.note(`${who(change.peer)} no longer keeps ${plural(change.objects, 'object')}.`)
      if (change.objects > 0) {
        session.note(
          'It still has the keys to fetch their ciphertext and to forge their tags, and its repairs stand. ' +
            'To be rid of all that, check with `weft get --check-all`, then `rm` and `put` again.'
        )
      }
      warnIfWaiting(session, change)
      if (change.unreached.length > 0)
        session.warn(`${plural(change.unreached.length, 'peer')} could not be reached, and will hear of it on return.`)
    })

  keeper
    .command('list')
    .description('show my keepers, and whose objects I keep')
    .addHelpText('after', examples('weft keeper list'))
    .action(async (_flags: unknown, command: Command) => {
      const session = new Session(command)
      const [list, who] = await session.withNames(async weft => await weft.keepers())
      session.print(
        list,
        table([
          ...list.keepers.map(({ member, peer, objects, future }) => [
            who(peer ?? member),
            `keeps ${plural(objects, 'object')} of mine${future ? ', and all that I store later' : ''}`
          ]),
          ...list.keeping.map(({ member, peer, objects, health, survives = 0, ...rest }) => [
            who(peer ?? member),
            `has ${plural(objects, 'object')} kept by me` +
              (health === undefined ? '' : `: ${keptWords({ ...rest, health, survives })}`)
          ])
        ])
      )
    })
}
