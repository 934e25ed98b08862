import type { Command } from 'commander'
import { durationInWords, plural } from '../../node/base/units.ts'
import type { KeepRules, ScheduleResult } from '../../node/contract/vault-results.ts'
import type { Weft } from '../../node/contract/weft.ts'
import { WeftError } from '../../protocols/errors.ts'
import { quoted } from '../../protocols/format/names.ts'
import { localTime } from '../output/dates.ts'
import { examples, Session } from '../session.ts'
import { age, rulesInWords, withKeepOptions } from './vault-retention.ts'

const MOST_NAMED = 10
const NOT_RUNNING = 'No peer is running. Schedules run only under `weft run`.'

function scheduleLines(schedule: ScheduleResult, here: string): string[] {
  const { vault, machine, path, exclude, excludeFrom, every, at, keep, timeZone, lastRunAt, nextAt } = schedule
  const where = machine === here ? '' : ` on the machine ${machine}`
  const left = [...exclude, ...excludeFrom.map(list => `what ${list} lists`)]
  const more = left.length > MOST_NAMED ? ` and ${left.length - MOST_NAMED} more` : ''
  const often = `every ${durationInWords(every).replace(/^1 (?=\w+$)/, '')}${at === null ? '' : ` at ${at} (${timeZone})`}`
  const hasRules = Object.keys(keep).length > 0
  return [
    every === 0
      ? `${quoted(vault)} has no schedule.${path === '' ? '' : ` It is a backup of ${quoted(path)}${where}.`}`
      : `${quoted(path)} is backed up ${often}${where}. ${hasRules ? 'It is pruned after each.' : 'Every version is kept.'}`,
    hasRules && rulesInWords(keep, timeZone),
    left.length > 0 && `Left out: ${left.slice(0, MOST_NAMED).map(quoted).join(', ')}${more}.`,
    lastRunAt !== null &&
      `Last backup: ${localTime(lastRunAt)}.${nextAt === null ? '' : ` Next: ${localTime(nextAt)}.`}`
  ].filter(line => line !== false)
}

export function addSchedule(vault: Command): void {
  const command = vault
    .command('schedule <name>')
    .description(
      'have `weft run` repeat the last backup of a vault, and prune it by the --keep rules; with no flag, show that'
    )
    .option('--every <duration>', 'how often, such as 30min or 1d; or off', text =>
      text.trim() === 'off' ? 0 : age(text)
    )
    .option('--at <time>', 'the time of day, such as 03:30')
  withKeepOptions(command)
    .addHelpText(
      'after',
      examples(
        'weft vault schedule photos --every 1d --keep-daily 7 --keep-monthly 12',
        'weft vault schedule photos --at 03:30',
        'weft vault schedule photos --every off'
      )
    )
    .action(async (name: string, flags: KeepRules & { every?: number; at?: string }) => {
      const session = new Session(command)
      await session.withPeer(async weft => {
        const result = await weft.schedule(name, flags.every, { ...flags, signal: session.signal })
        const { peer, online } = await weft.status()
        const lines = scheduleLines(result, peer)
        if (Object.keys(flags).length === 0) return session.print(result, lines)
        session.print(result)
        for (const line of lines) session.note(line)
        if (result.wouldRemove.length > 0)
          session.note(`As things stand, the next prune removes ${plural(result.wouldRemove.length, 'version')}.`)
        if (result.every !== 0 && !online) session.warn(NOT_RUNNING)
      })
    })
}

async function showResumable(session: Session, weft: Weft): Promise<void> {
  const { signal } = session
  const { peer } = await weft.status()
  const schedules = []
  for (const { name } of await weft.vaults({ signal })) schedules.push(await weft.schedule(name, undefined, { signal }))
  const vaults = schedules.filter(({ machine }) => machine !== peer)
  session.print(
    { vaults },
    vaults.flatMap(each => [`${each.vault}:`, ...scheduleLines(each, peer).map(line => `  ${line}`)])
  )
  session.note(
    vaults.length === 0
      ? 'No other machine of yours has a vault on the peers that answered.'
      : 'To go on with some of them here, restore their folders, and run `weft vault resume NAME…`.'
  )
}

export function addResume(vault: Command): void {
  vault
    .command('resume [names...]')
    .description(
      'list the vaults and schedules of my other machines, as after a recovery; with names, go on with those here'
    )
    .option('--path <folder>', 'where the folder is on this machine (default: where it was)')
    .option('--yes', 'do not ask')
    .addHelpText(
      'after',
      examples('weft vault resume', 'weft vault resume photos documents', 'weft vault resume photos --path ~/Pictures')
    )
    .action(async (names: string[], { path, yes }: { path?: string; yes?: boolean }, command: Command) => {
      const session = new Session(command)
      const { signal } = session
      if (path !== undefined && names.length !== 1)
        throw new WeftError('usage', '--path goes with the name of one vault.')
      await session.withPeer(async weft => {
        if (names.length === 0) return await showResumable(session, weft)
        const { peer, online } = await weft.status()
        const vaults = []
        for (const name of names) {
          for (const line of scheduleLines(await weft.schedule(name, undefined, { signal }), peer)) session.note(line)
          if (path !== undefined) session.note(`Here, the folder is ${quoted(path)}.`)
          await session.confirm(`This machine will do that for ${quoted(name)} from now on.`, yes)
          vaults.push(await weft.resumeVault(name, { path, signal }))
          session.note(`This machine now writes ${quoted(name)}.`)
        }
        session.print({ vaults })
        if (!online && vaults.some(({ every }) => every !== 0)) session.warn(NOT_RUNNING)
      })
    })
}
