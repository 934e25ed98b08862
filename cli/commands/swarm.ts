import type { Command } from 'commander'
import type { MemberMeant } from '../../node/contract/community-results.ts'
import { printMembership, withRepoFlags, type RepoFlags } from '../repo-options.ts'
import { keyOption, withKey } from '../recovery-key.ts'
import { examples, Session } from '../session.ts'
import { addInvites } from './swarm-invites.ts'
import { addSwarmKeepers } from './swarm-keepers.ts'

/** With the peer IDs, which are worth checking before what cannot be undone. */
function whom({ member, name, peers }: MemberMeant): string {
  if (member === null) return name === null ? 'the invite' : `the invite for ${name}`
  return `${name ?? 'the member'} (${peers.length === 0 ? member : peers.join(', ')})`
}

function nameOf(meant: MemberMeant): string {
  return meant.member === null || meant.name === null ? whom(meant) : meant.name
}

export function addSwarm(program: Command): void {
  const swarm = program.command('swarm').description('create a swarm, and admit or expel its members')

  withRepoFlags(swarm.command('create <name>'))
    .description('make the repo, as the steward of a new swarm')
    .addHelpText(
      'after',
      examples(
        'weft swarm create allotments --name ada --capacity 200GB',
        'weft swarm create lab --machine server --address lab.example.org:4747'
      )
    )
    .action(async (name: string, flags: RepoFlags, command: Command) => {
      const session = new Session(command)
      const { createSwarm } = await import('../../node/peer/setup.ts')
      printMembership(
        session,
        await createSwarm(name, { ...flags, repo: session.repo }),
        'Next: `weft run`, then `weft swarm invite --name NAME` for each member, and `weft key save FILE` to keep a way back in.'
      )
    })

  addInvites(swarm)

  swarm
    .command('contact')
    .description('print a way to reach this swarm; it admits nobody, so it can be kept or sent anywhere')
    .addHelpText('after', examples('weft swarm contact > weft-contact.txt', 'weft join weftcontact1… --recover SHEET'))
    .action(async (_flags: unknown, command: Command) => {
      const session = new Session(command)
      const contact = await session.withPeer(weft => weft.contact())
      session.print({ contact }, [contact])
    })

  swarm
    .command('revoke <member>')
    .description('expel a member, or cancel an invite, for good')
    .addOption(keyOption())
    .option('--force', "even if that leaves other members' objects unreadable")
    .option('--yes', 'do not ask')
    .addHelpText('after', examples('weft swarm revoke mallory', 'weft swarm revoke weftinvite1…    used or not'))
    .action(
      async (
        who: string,
        { yes, force, key: file }: { yes?: boolean; force?: boolean; key?: string },
        command: Command
      ) => {
        const session = new Session(command)
        const revocation = await session.withPeer(async weft => {
          if (session.canAsk && yes !== true)
            await session.confirm(
              `This revokes ${whom(await weft.revoke(who, { dryRun: true, force }))}, for good.`,
              yes
            )
          return await withKey(file, key => weft.revoke(who, { force, key }))
        })
        session.print(revocation)
        session.note(`Revoked ${nameOf(revocation)}. Peers that are offline learn of it when they return.`)
      }
    )

  swarm
    .command('appoint <member>')
    .description('make a member a steward too; this cannot be undone')
    .addOption(keyOption())
    .option('--yes', 'do not ask')
    .addHelpText('after', examples('weft swarm appoint ben'))
    .action(async (member: string, { yes, key: file }: { yes?: boolean; key?: string }, command: Command) => {
      const session = new Session(command)
      const steward = await session.withPeer(async weft => {
        if (session.canAsk && yes !== true) {
          const meant = whom(await weft.appoint(member, { dryRun: true }))
          await session.confirm(`This lets ${meant} invite and revoke, and a steward can never be revoked.`, yes)
        }
        return await withKey(file, key => weft.appoint(member, { key }))
      })
      session.print(steward)
      session.note(`Appointed ${nameOf(steward)}, who can now invite and revoke.`)
    })

  addSwarmKeepers(swarm)
}
