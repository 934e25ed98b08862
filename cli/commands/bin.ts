import { type Command, InvalidArgumentError } from 'commander'
import { parseStart } from '../../node/base/moments.ts'
import { ambiguityIn, formatDuration, formatSize, parseDuration, plural } from '../../node/base/units.ts'
import type { BinListing } from '../../node/contract/bin-results.ts'
import { WeftError } from '../../protocols/errors.ts'
import { binTable } from '../output/bin.ts'
import { duration } from '../quantities.ts'
import { keyOption, withKey } from '../recovery-key.ts'
import { examples, Session } from '../session.ts'

const MOST_SHOWN = 20

function since(text: string): number {
  const age = parseDuration(text)
  const at = age === undefined ? parseStart(text, Date.now()) : Date.now() - age
  if (at !== undefined) return Math.max(0, Math.floor(at))
  throw new InvalidArgumentError(ambiguityIn(text) ?? 'It must be a date, a time or an age, such as yesterday or 3d.')
}

function addLs(bin: Command): void {
  bin
    .command('ls')
    .description('list what has been removed, and until when it can be had back')
    .action(async (_flags: unknown, command: Command) => {
      const session = new Session(command)
      const listing = await session.withPeer(weft => weft.bin({ signal: session.signal }))
      session.print(listing, binTable(listing.items))
      for (const warning of listing.warnings) session.warn(warning)
      if (listing.bytes === 0)
        session.note(
          listing.warnings.length === 0 ? 'The bin is empty.' : 'The peers that answered have nothing in it.'
        )
      else session.note(`The bin takes ${formatSize(listing.bytes)} on the holders, with the data that was replaced.`)
    })
}

function addUndo(bin: Command): void {
  bin
    .command('undo [item...]')
    .description('bring back objects, versions and vaults under their old IDs; each by its ID or name')
    .option('--by <machine>', 'all that this machine of mine removed, but for ended shares')
    .option('--since <when>', 'all that was removed since then, but for ended shares', since)
    .addHelpText('after', examples('weft bin undo photos', 'weft bin undo --by laptop --since yesterday'))
    .action(async (items: string[], flags: { by?: string; since?: number }, command: Command) => {
      const session = new Session(command)
      const result = await session.withPeer(weft => weft.undoRemovals({ ...flags, items, signal: session.signal }))
      const { restored, waiting, leftShares, warnings } = result
      const problem = `${plural(waiting.length, 'item')} cannot be read yet: too few holders answered, or they have expired.`
      const advice = 'Keep `weft run` going, and `weft status` shows how they stand.'
      const failure = waiting.length > 0 ? new WeftError('too-few-shares', `${problem}\n${advice}`) : undefined
      session.print(result, restored, failure)
      for (const warning of warnings) session.warn(warning)
      session.note(`Brought back ${plural(restored.length, 'item')}.`)
      if (leftShares.length > 0)
        session.note(`Left ${plural(leftShares.length, 'ended share')} in the bin. Name one to let it be read again.`)
    })
}

/** An error about room advises emptying the bin, to one who may not know what another machine has put there. */
function noteDoomed(session: Session, { items }: BinListing, olderThan: number = 0): void {
  const doomed = items.filter(({ removedAt }) => olderThan === 0 || Date.now() - removedAt >= olderThan)
  const shown = doomed.toSorted((a, b) => +(a.kind !== 'version') - +(b.kind !== 'version')).slice(-MOST_SHOWN)
  for (const line of binTable(shown)) session.note(line)
  if (doomed.length > shown.length) session.note(`\`weft bin ls\` shows ${doomed.length - shown.length} more.`)
}

function addEmpty(bin: Command): void {
  bin
    .command('empty')
    .description('delete what is in the bin for good, which frees its room; it needs the recovery key')
    .option('--older-than <age>', 'only what was removed at least this long ago', duration('1s', '30d'))
    .option('--revoked', "only revoked members' shares on this machine's disk; it needs no key")
    .addOption(keyOption())
    .option('--yes', 'do not ask')
    .action(async (flags: { olderThan?: number; revoked?: boolean; key?: string; yes?: boolean }, command: Command) => {
      const session = new Session(command)
      const { olderThan, revoked } = flags
      const age = olderThan === undefined ? '' : ` for ${formatDuration(olderThan)} or more`
      const what = revoked === true ? "revoked members' shares here" : `all that has been in your bin${age}`
      const result = await session.withPeer(async weft => {
        if (session.canAsk && flags.yes !== true && revoked !== true)
          noteDoomed(session, await weft.bin({ signal: session.signal }), olderThan)
        await session.confirm(`This deletes ${what}, for good.`, flags.yes)
        return await withKey(flags.key, key => weft.emptyBin({ olderThan, revoked, key, signal: session.signal }))
      })
      session.print(result)
      for (const warning of result.warnings) session.warn(warning)
      session.note(`Freed ${formatSize(result.freedBytes)}.`)
    })
}

export function addBin(program: Command): void {
  const bin = program.command('bin').description('what was removed in the last 30 days: list it, undo it, or empty it')
  for (const add of [addLs, addUndo, addEmpty]) add(bin)
}
