import type { Command } from 'commander'
import { formatDuration, formatSize, plural } from '../../node/base/units.ts'
import type { RepairOptions } from '../../node/contract/operations.ts'
import { WeftError } from '../../protocols/errors.ts'
import { wholeNumber } from '../arguments.ts'
import { examples, Session } from '../session.ts'

export function addRepair(program: Command): void {
  program
    .command('repair [id]')
    .description('audit, then rebuild the slots that need it')
    .option('--now', 'do not wait for holders that are offline')
    .option('--relay', "pull the helpers' streams through this peer and check each, to name one that lies")
    .option(
      '--tolerate <p>',
      'for mbr and msr: use d+2P helpers, so that the newcomer corrects P liars',
      wholeNumber(0)
    )
    .addHelpText('after', examples('weft repair', 'weft repair weft1… --now'))
    .action(async (id: string | undefined, options: RepairOptions, command: Command) => {
      const session = new Session(command)
      const [result, who] = await session.withNames(
        async weft => await weft.repair(id, { ...options, signal: session.signal })
      )
      const { repaired, waiting, failed, liars, networkBytes, keeperBytes } = result
      for (const liar of liars) session.note(`lied: ${who(liar)}`)
      for (const { id, failure } of result.widened ?? []) {
        if (failure === undefined) session.note(`Recoded ${id} to suit the swarm.`)
        else session.warn(`Could not recode ${id} to suit the swarm: ${failure}`)
      }
      if (waiting.length > 0) {
        const soonest = waiting.reduce((least, { until }) => Math.min(least, until), Infinity)
        session.note(
          `${plural(waiting.length, 'offline slot')} left alone: the wait for their holders has ` +
            `${formatDuration(Math.max(0, soonest - Date.now()))} to run. Add --now not to wait.`
        )
      }
      session.note(
        `Rebuilt ${plural(repaired.length, 'slot')}, ` +
          `moving ${formatSize(networkBytes)} in all and ${formatSize(keeperBytes)} through this peer.`
      )
      session.print(
        result,
        repaired.map(({ id, locator, slot, peer, path }) => `${id ?? locator}  slot ${slot}  ${who(peer)}  ${path}`),
        failed.length === 0
          ? undefined
          : new WeftError(
              'repair-failed',
              `${plural(failed.length, 'slot')} could not be rebuilt.\n${failed[0].reason}`
            )
      )
    })
}
