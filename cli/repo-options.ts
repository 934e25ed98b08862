import { InvalidArgumentError, type Command } from 'commander'
import { parseSize } from '../node/base/units.ts'
import type { Membership } from '../node/contract/setup.ts'
import { repeated } from './arguments.ts'
import type { Session } from './session.ts'
import { noteRetirement } from './machine-notes.ts'
import { table } from './output/table.ts'

export interface RepoFlags {
  listen?: string[]
  announce?: string[]
  capacity?: string
  name?: string
  machine?: string
  address?: string
}

function size(text: string): string {
  if (parseSize(text) === undefined) throw new InvalidArgumentError('It must be a size such as 500MB, 1.5GiB or 2t.')
  return text.trim()
}

/** The flags of the two commands that make a repo. */
export function withRepoFlags(command: Command): Command {
  return command
    .option('--name <name>', 'what the other members see me as')
    .option('--machine <name>', 'what this machine is called among mine (default: its host name)')
    .option('--address <host:port>', 'where others reach this machine; it listens on that port')
    .option(
      '--listen <addr>',
      'a multiaddr to listen on; repeatable (default: all IPv4 and IPv6 addresses, on a free port that is then kept)',
      repeated
    )
    .option('--announce <addr>', 'a further address by which others reach this peer; repeatable', repeated)
    .option('--capacity <size>', 'disk space to give to the swarm (default: 50GB)', size)
}

export function printMembership(session: Session, membership: Membership, next: string): void {
  const { swarm, swarmName, peer, name, machine, role, warnings } = membership
  for (const warning of warnings) session.warn(warning)
  session.print(
    membership,
    table([
      ['swarm', `${swarmName} (${swarm})`],
      ...(name === null ? [] : [['name', name]]),
      ...(role === 'reader' ? [] : [['machine', machine]]),
      ['peer', peer],
      ['role', role],
      ['repo', session.repo]
    ])
  )
  if (membership.keepers.length > 0 && membership.mended !== true) {
    const who = membership.keepers.map(keeper => keeper.name ?? keeper.peer ?? keeper.member).join(', ')
    session.note(
      `While you are off, the swarm's keepers repair what you store: ${who}. They cannot read it, and you check their work. ` +
        'To do without them: `weft config set swarmKeepers false`.'
    )
  }
  if (membership.replaced !== undefined) noteRetirement(session, membership.replaced)
  session.note(next)
}
