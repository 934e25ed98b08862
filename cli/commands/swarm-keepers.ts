import type { Command } from 'commander'
import type { SwarmKeeper } from '../../node/contract/results.ts'
import type { Weft } from '../../node/contract/weft.ts'
import { table } from '../output/table.ts'
import { keyOption, withKey } from '../recovery-key.ts'
import { examples, Session } from '../session.ts'

async function show(command: Command, work: (weft: Weft) => Promise<SwarmKeeper[]>, note?: string): Promise<void> {
  const session = new Session(command)
  const keepers = await session.withPeer(work)
  session.print(
    { keepers },
    table(keepers.map(({ member, name, peer, online }) => [name ?? peer ?? member, online ? 'online' : 'offline']))
  )
  if (note !== undefined) session.note(note)
  if (keepers.length === 0) session.note("The swarm has no keeper, so nothing heals while its owner's peer is off.")
}

export function addSwarmKeepers(swarm: Command): void {
  const keepers = swarm
    .command('keepers')
    .description("show the members who repair everyone's objects while their owners are off")
    .addHelpText('after', examples('weft swarm keepers', 'weft swarm keepers add ben'))
    .action((_flags: unknown, command: Command) => show(command, weft => weft.swarmKeepers()))

  keepers
    .command('add <member>')
    .description('for a steward: add a member whose peer is nearly always on')
    .addOption(keyOption())
    .addHelpText('after', examples('weft swarm keepers add ben'))
    .action((member: string, flags: { key?: string }, command: Command) =>
      show(
        command,
        weft => withKey(flags.key, key => weft.addSwarmKeeper(member, { key })),
        'Added. It keeps what is stored from now on, and is given older data when each owner is next online.'
      )
    )

  keepers
    .command('remove <member>')
    .description('for a steward: take a member off')
    .addOption(keyOption())
    .addHelpText('after', examples('weft swarm keepers remove ben'))
    .action((member: string, flags: { key?: string }, command: Command) =>
      show(
        command,
        weft => withKey(flags.key, key => weft.removeSwarmKeeper(member, { key })),
        "Each owner's peer dismisses it when it next runs."
      )
    )
}
