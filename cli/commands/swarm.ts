import type { Command } from 'commander'
import { addSwarmKeepers } from './swarm-keepers.ts'
import { printMembership, withRepoFlags, type RepoFlags } from '../repo-options.ts'
import { examples, Session } from '../session.ts'

export function addSwarm(program: Command): void {
  const swarm = program.command('swarm').description('create a swarm, and admit or expel its members')

  withRepoFlags(swarm.command('create <name>'))
    .description('make the repo, as the steward of a new swarm')
    .addHelpText(
      'after',
      examples(
        'weft swarm create allotments --capacity 200GB',
        'weft swarm create lab --listen /ip4/0.0.0.0/tcp/4747 --announce /dns4/lab.example.org/tcp/4747'
      )
    )
    .action(async (name: string, flags: RepoFlags, command: Command) => {
      const session = new Session(command)
      const { createSwarm } = await import('../../node/peer/setup.ts')
      printMembership(
        session,
        await createSwarm(name, { ...flags, repo: session.repo }),
        'Next: `weft run`, then `weft swarm invite` once for each member.'
      )
    })

  swarm
    .command('invite')
    .description('print an invite, good for one member')
    .option('--reader', 'a reusable invite that may read, but not store, hold or vote')
    .addHelpText('after', examples('weft swarm invite', 'weft swarm invite --reader > public-invite.txt'))
    .action(async (flags: { reader?: boolean }, command: Command) => {
      const session = new Session(command)
      const invite = await session.withPeer(async weft => await weft.invite(flags))
      session.print({ invite }, [invite])
    })

  swarm
    .command('revoke <member>')
    .description('expel a member, named by its key, one of its peers or its invite')
    .addHelpText(
      'after',
      examples('weft swarm revoke 12D3KooW…', 'weft swarm revoke weftinvite1…    cancel an invite, used or not')
    )
    .action(async (member: string, _flags: unknown, command: Command) => {
      const session = new Session(command)
      await session.withPeer(async weft => {
        await weft.revoke(member)
      })
      session.print({})
      session.note('Revoked. Peers that are offline learn of it when they return.')
    })

  swarm
    .command('appoint <member>')
    .description('make a member a steward too; this cannot be undone')
    .addHelpText('after', examples('weft swarm appoint 12D3KooW…'))
    .action(async (member: string, _flags: unknown, command: Command) => {
      const session = new Session(command)
      await session.withPeer(async weft => {
        await weft.appoint(member)
      })
      session.print({})
      session.note('Appointed. That member can now invite and revoke.')
    })

  addSwarmKeepers(swarm)
}
