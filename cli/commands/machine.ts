import type { Command } from 'commander'
import { plural } from '../../node/base/units.ts'
import type { MachineInfo, RetiredMachine } from '../../node/contract/machine-results.ts'
import type { Weft } from '../../node/contract/weft.ts'
import { WeftError } from '../../protocols/errors.ts'
import { localTime } from '../output/dates.ts'
import { keyRisk, noteRetirement } from '../machine-notes.ts'
import { table } from '../output/table.ts'
import { keyOption, withKey } from '../recovery-key.ts'
import { examples, Session } from '../session.ts'

function stateOf(machine: MachineInfo): string {
  if (machine.retired) return 'retired'
  return machine.this ? 'this machine' : 'in use'
}

function rowOf(machine: MachineInfo): string[] {
  const { name, peer, lastSeenAt, hasKey } = machine
  return [name, stateOf(machine), lastSeenAt === null ? '-' : localTime(lastSeenAt), hasKey ? 'yes' : 'no', peer]
}

/** A repo does not keep the invites that it prints, but a mailbox on the same machine may. */
async function openInvites(weft: Weft): Promise<number> {
  const invites = await weft.invites().catch(() => [])
  return invites.filter(({ state }) => state === 'open').length
}

function requireSpare({ name, wouldLose }: RetiredMachine): void {
  if (wouldLose === undefined) return
  throw new WeftError(
    'not-allowed',
    `Retiring ${name} would leave ${wouldLose} unreadable for good, so it was not retired.\n` +
      'If it is lost or stolen, add --force. If you still have it, first run `weft leave` on it, or restore what you need.'
  )
}

export function addMachine(program: Command): void {
  const machine = program.command('machine').description('list my machines, and lock out one that is lost or stolen')

  machine
    .command('ls')
    .description('list my machines')
    .addHelpText('after', examples('weft machine ls'))
    .action(async (_flags: unknown, command: Command) => {
      const session = new Session(command)
      const machines = await session.withPeer(weft => weft.machines())
      session.print({ machines }, table([['NAME', 'STATE', 'LAST SEEN', 'HAS KEY', 'PEER'], ...machines.map(rowOf)]))
      const withIt = machines.filter(({ hasKey, retired }) => hasKey && !retired).map(({ name }) => name)
      if (withIt.length > 0) session.note(keyRisk(withIt))
    })

  machine
    .command('retire <name>')
    .description('lock out another of my machines, for good, and change the keys')
    .addOption(keyOption())
    .option('--force', 'even if some objects cannot be read without its shares')
    .option('--yes', 'do not ask')
    .addHelpText('after', examples('weft machine retire laptop --key weft-recovery.txt'))
    .action(async (name: string, flags: { key?: string; force?: boolean; yes?: boolean }, command: Command) => {
      const session = new Session(command)
      const [retired, invites] = await session.withPeer(async weft => {
        if (flags.force !== true || (session.canAsk && flags.yes !== true)) {
          const meant = await weft.retireMachine(name, { dryRun: true, signal: session.signal })
          if (flags.force !== true) requireSpare(meant)
          await session.confirm(
            `This locks out ${meant.name} (${meant.peer}) for good, and ends your links.`,
            flags.yes
          )
        }
        const result = await withKey(flags.key, key => weft.retireMachine(name, { key, signal: session.signal }))
        return [result, await openInvites(weft)] as const
      })
      session.print(retired)
      noteRetirement(session, retired)
      if (invites > 0)
        session.note(
          `You have ${plural(invites, 'open invite')}. Revoke any whose text was on that machine: \`weft swarm invites\`.`
        )
    })
}
