import type { Command } from 'commander'
import type { InviteInfo } from '../../node/contract/community-results.ts'
import { localTime } from '../output/dates.ts'
import { table } from '../output/table.ts'
import { duration } from '../quantities.ts'
import { keyOption, withKey } from '../recovery-key.ts'
import { examples, Session } from '../session.ts'

function rowOf({ key, name, state, reader, issuedAt, expiresAt }: InviteInfo): string[] {
  const time = (ms: number | null): string => (ms === null ? '-' : localTime(ms))
  return [key.slice(0, 12), state, reader ? 'readers' : 'a member', time(issuedAt), time(expiresAt), name ?? '-']
}

export function addInvites(swarm: Command): void {
  swarm
    .command('invite')
    .description('print an invite, good for one member')
    .option('--name <name>', 'what the member will be called')
    .option('--expires <duration>', 'how long it can be used, such as 7d (default: for ever)', duration('1s', '10y'))
    .option('--reader', 'a reusable invite that may read, but not store, hold or vote')
    .addOption(keyOption())
    .addHelpText(
      'after',
      examples('weft swarm invite --name ben --expires 7d', 'weft swarm invite --reader > public.txt')
    )
    .action(async (flags: { reader?: boolean; name?: string; expires?: number; key?: string }, command: Command) => {
      const session = new Session(command)
      const invite = await session.withPeer(weft => withKey(flags.key, key => weft.invite({ ...flags, key })))
      session.print({ invite }, [invite])
    })

  swarm
    .command('invites')
    .description('list the invites that I have issued')
    .addHelpText('after', examples('weft swarm invites', 'weft swarm revoke NAME    cancel one'))
    .action(async (_flags: unknown, command: Command) => {
      const session = new Session(command)
      const invites = await session.withPeer(weft => weft.invites())
      const header = ['KEY', 'STATE', 'FOR', 'ISSUED', 'EXPIRES', 'NAME']
      session.print({ invites }, invites.length === 0 ? [] : table([header, ...invites.map(rowOf)]))
      if (invites.length === 0) session.note('You have issued no invite. Try `weft swarm invite --name NAME`.')
    })
}
