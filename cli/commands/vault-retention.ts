import { InvalidArgumentError, type Command } from 'commander'
import { localZone } from '../../node/base/time-zones.ts'
import { ambiguityIn, durationInWords, formatSize, parseDuration, plural } from '../../node/base/units.ts'
import type { KeepRules, PruneResult, VaultRemoval } from '../../node/contract/vault-results.ts'
import { quoted } from '../../protocols/format/names.ts'
import { wholeNumber } from '../arguments.ts'
import { examples, Session } from '../session.ts'
import { type Namer, namerFor } from '../output/members.ts'

export function age(text: string): number {
  const ms = parseDuration(text)
  if (ms === undefined)
    throw new InvalidArgumentError(ambiguityIn(text) ?? 'It must be a length of time, such as 12h, 30d or 1y6mo.')
  return ms
}

export function withKeepOptions(command: Command): Command {
  return command
    .option('--keep-last <n>', 'keep the newest N versions', wholeNumber(0))
    .option('--keep-daily <n>', 'keep the newest of each of the last N days that have one', wholeNumber(0))
    .option('--keep-weekly <n>', 'the same for weeks', wholeNumber(0))
    .option('--keep-monthly <n>', 'the same for months', wholeNumber(0))
    .option('--keep-yearly <n>', 'the same for years', wholeNumber(0))
    .option('--keep-within <age>', 'keep all that were current this long before the newest, such as 30d or 6mo', age)
}

/** So that a rule which was misread is seen before it removes anything. */
export function rulesInWords(rules: KeepRules, timeZone: string = localZone()): string {
  const { keepLast = 0, keepWithin, keepDaily, keepWeekly, keepMonthly, keepYearly } = rules
  if (Object.keys(rules).length === 0) return 'With no --keep rule, every version stays.'
  const periods = Object.entries({ day: keepDaily, week: keepWeekly, month: keepMonthly, year: keepYearly })
    .filter(([, count = 0]) => count > 0)
    .map(([period, count = 0]) => plural(count, period))
  const kept = [
    keepLast > 1 ? `the newest ${keepLast} versions` : 'the newest version',
    keepWithin !== undefined && `all that were current in the ${durationInWords(keepWithin)} before the newest`,
    periods.length > 0 &&
      `one for each of the last ${new Intl.ListFormat('en-GB').format(periods)} that have any (time zone ${timeZone})`
  ]
  return `The rules keep ${kept.filter(each => each !== false).join('; ')}.`
}

export function sweptLines(
  { freedBytes, waitingBytes, waitingFor }: PruneResult | VaultRemoval,
  called: Namer
): string[] {
  const freed =
    freedBytes === 0
      ? 'Nothing went to the bin.'
      : `${formatSize(freedBytes)} went to the bin, and takes room for 30 days or until \`weft bin empty\`.`
  if (waitingBytes === 0) return [freed]
  return [
    `${freed} Another ${formatSize(waitingBytes)} waits until most members have been asked for newer versions. These have not:`,
    ...waitingFor.map(peer => `  ${called(peer)}`),
    '`weft run` sees to that as they come online, and so does the next prune.'
  ]
}

function pruneLines(result: PruneResult, dryRun: boolean, called: Namer): string[] {
  const { removed, held, freedBytes, pinnedBytes, repacked } = result
  const versions = plural(removed.length, 'version')
  return [
    ...(dryRun
      ? [`This would remove ${versions}, and move ${formatSize(freedBytes)} to the bin.`]
      : [`Removed ${versions}.`, ...sweptLines(result, called)]),
    ...(held.length === 0
      ? []
      : [
          `Held, whatever the rules: ${plural(held.length, 'version')}. \`weft vault versions\` says why, and --include-held lets them go.`
        ]),
    ...(pinnedBytes === 0
      ? []
      : [`Older versions and shares keep ${formatSize(pinnedBytes)} that the newest does not need.`]),
    ...(repacked === undefined
      ? []
      : [`The newest version was stored again in less room, as ${repacked}. The next prune moves the rest to the bin.`])
  ]
}

type PruneFlags = KeepRules & Partial<Record<'yes' | 'dryRun' | 'includeHeld', boolean>>

export function addPrune(vault: Command): void {
  const command = vault
    .command('prune <name>')
    .description('remove the versions that no --keep rule keeps, never the newest; they stay in the bin for 30 days')
  withKeepOptions(command)
    .option('--include-held', 'let the rules remove held versions too')
    .option('--dry-run', 'say what would go, and remove nothing')
    .option('--yes', 'do not ask')
    .addHelpText(
      'after',
      examples(
        'weft vault prune photos --keep-daily 7 --keep-weekly 4 --keep-monthly 12',
        'weft vault prune photos --keep-last 3 --dry-run'
      )
    )
    .action(async (name: string, { yes, dryRun = false, includeHeld, ...rules }: PruneFlags) => {
      const session = new Session(command)
      const options = { ...rules, includeHeld, signal: session.signal }
      session.note(rulesInWords(rules))
      const [result, called] = await session.withPeer(async weft => {
        if (session.canAsk && yes !== true && !dryRun) {
          const { removed } = await weft.prune(name, { ...options, dryRun: true })
          if (removed.length > 0)
            await session.confirm(`This moves ${plural(removed.length, 'version')} of ${quoted(name)} to the bin.`, yes)
        }
        return [await weft.prune(name, { ...options, dryRun }), await namerFor(weft)] as const
      })
      session.print(result, result.removed)
      for (const warning of result.warnings) session.warn(warning)
      for (const line of pruneLines(result, dryRun, called)) session.note(line)
    })
}

const ACCEPTED = {
  clock: "This machine's clock is trusted again.",
  history: 'The history goes on without the part that cannot be read.'
}

export function addRelease(vault: Command): void {
  vault
    .command('release <name>')
    .description(
      'let the --keep rules apply to the versions that are held, and go on from the newest if the vault has diverged'
    )
    .option('--yes', 'do not ask')
    .action(async (name: string, { yes }: { yes?: boolean }, command: Command) => {
      const session = new Session(command)
      await session.confirm(`The next prune may then remove the held versions of ${quoted(name)}.`, yes)
      const result = await session.withPeer(weft => weft.releaseVault(name, { signal: session.signal }))
      session.print(result, result.released)
      for (const doubt of result.accepted) session.note(ACCEPTED[doubt])
      if (result.held.length > 0)
        session.note(`Still held: ${plural(result.held.length, 'version')}. Run this again to release them.`)
      if (result.released.length > 0) session.note(`Released ${plural(result.released.length, 'version')}.`)
      else if (result.accepted.length === 0) session.note('No version is held, and the --keep rules apply to all.')
    })
}
