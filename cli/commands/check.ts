import type { Command } from 'commander'
import { formatSize, plural } from '../../node/base/units.ts'
import type { CheckedSlot, CheckResult } from '../../node/contract/results.ts'
import { EXIT } from '../exit.ts'
import { adviceLines, healthWord } from '../output/health.ts'
import type { Namer } from '../output/members.ts'
import { table } from '../output/table.ts'
import { examples, Session } from '../session.ts'

const WORDS: Record<CheckedSlot['outcome'], string> = {
  ok: 'agrees with the others',
  lied: 'WRONG: it disagrees with the others',
  lost: 'damaged or missing, as its holder admits',
  stale: 'not the share that this slot needs',
  offline: 'offline',
  unchecked: 'unchecked: too few others answered',
  disputed: 'in dispute: one of these is wrong, and too few answered to say which'
}

function noneWasChecked({ slots }: CheckResult): boolean {
  return slots.length > 0 && slots.every(({ outcome }) => outcome === 'unchecked')
}

/** A share that could not be compared neither agrees nor disagrees. */
function summary({ slots }: CheckResult): string {
  const count = (...outcomes: Array<CheckedSlot['outcome']>): number =>
    slots.filter(({ outcome }) => outcomes.includes(outcome)).length
  const ofAll = (some: number): string => `${some} of ${plural(slots.length, 'share')}`
  if (slots.length === 0) return 'no peer that answered has one of its packs'
  if (count('disputed') > 0) return `${ofAll(count('disputed'))} answered, and they disagree`
  if (count('ok', 'lied') > 0) return `${ofAll(count('ok'))} agree`
  if (count('unchecked') === 0) return 'no share is in place on the peers that answered'
  return `${ofAll(count('unchecked'))} answered, but could not be compared`
}

function lines(result: CheckResult, who: Namer): string[] {
  const { slots, liars, damaged } = result
  const which = result.worst === undefined || result.worst.id === result.id ? '' : 'an older version; of the newest, '
  const shown = slots.filter(({ outcome }) => outcome !== 'ok')
  const elsewhere = (peers: string[], words: string): string[][] =>
    peers.filter(peer => !shown.some(slot => slot.peer === peer)).map(peer => ['another pack', who(peer), words])
  return [
    `${noneWasChecked(result) && result.health === 'healthy' ? 'unchecked' : healthWord(result)}: ${which}${summary(result)}`,
    ...table([
      ...shown.map(({ slot, peer, outcome, writer }) => [
        `slot ${slot}`,
        who(peer),
        WORDS[outcome] + (writer === undefined ? '' : ` (written by the keeper ${who(writer)})`)
      ]),
      ...elsewhere(liars, WORDS.lied),
      ...elsewhere(damaged, WORDS.lost)
    ])
  ]
}

export function addCheck(program: Command): void {
  program
    .command('check <reference>')
    .description(
      'cross-check every holder without downloading, for anyone with the ID; exits 3 unless it proves healthy'
    )
    .option('--at <when>', 'for a vault: the ID of a version, a date, a time, or an age such as 3d')
    .addHelpText('after', examples('weft check weft1…', 'weft check photos:'))
    .action(async (reference: string, { at }: { at?: string }, command: Command) => {
      const session = new Session(command)
      const [result, who] = await session.withNames(weft => weft.check(reference, { at, signal: session.signal }))
      session.print(result, lines(result, who))
      session.note(`Checked ${plural(result.objects, 'object')}, moving ${formatSize(result.networkBytes)}.`)
      for (const line of adviceLines(result)) session.note(line)
      if (result.health !== 'healthy' || noneWasChecked(result)) process.exitCode = EXIT.notHealthy
    })
}
