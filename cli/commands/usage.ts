import type { Command } from 'commander'
import { formatSize, HOUR_MS, plural } from '../../node/base/units.ts'
import type { MemberUsage } from '../../node/contract/community-results.ts'
import { localTime } from '../output/dates.ts'
import { label } from '../output/members.ts'
import { table } from '../output/table.ts'
import { examples, Session } from '../session.ts'

const SHORT_KEY_LENGTH = 12

function rowOf(usage: MemberUsage): string[] {
  const { member, name, mine, left, revoked, capacityBytes, heldBytes, uptime, asOf } = usage
  const mark = usage.claimed.length > 0 ? '*' : ''
  const claimed = (bytes: number | null): string => (bytes === null ? '?' : formatSize(bytes) + mark)
  const remarks = [
    revoked && 'revoked',
    left && 'left',
    asOf !== null && Date.now() - asOf > HOUR_MS && `as of ${localTime(asOf)}`
  ].filter(Boolean)
  return [
    claimed(capacityBytes),
    claimed(heldBytes),
    formatSize(usage.storedBytes),
    formatSize(usage.binnedBytes),
    uptime === null ? '?' : `${Math.round(100 * uptime)}%${mark}`,
    formatSize(usage.holdsForMeBytes),
    formatSize(usage.heldHereBytes),
    label(name, member.slice(0, SHORT_KEY_LENGTH), mine) + remarks.map(remark => ` (${remark})`).join('')
  ]
}

export function addUsage(program: Command): void {
  program
    .command('usage')
    .description('show who offers, holds and uses how much')
    .addHelpText('after', examples('weft usage'))
    .action(async (_flags: unknown, command: Command) => {
      const session = new Session(command)
      const members = await session.withPeer(weft => weft.usage({ signal: session.signal }))
      const rows = members.toSorted((a, b) => b.storedBytes - a.storedBytes).map(rowOf)
      session.print(
        { members },
        table([['OFFERS', 'HOLDS', 'USES', 'IN BIN', 'ONLINE', 'HOLDS MINE', 'I HOLD', 'MEMBER'], ...rows])
      )
      session.note(
        "* is that member's own claim. USES is what its holders say, and includes IN BIN. The last two figures are this peer's own."
      )
      if (members.some(({ revoked, heldHereBytes }) => revoked && heldHereBytes > 0))
        session.note(
          "A revoked member's shares stay in the bin for 30 days. `weft bin empty --revoked` frees those on this peer at once."
        )
      if (members.some(({ uptime, revoked }) => uptime === null && !revoked))
        session.note('ONLINE is ? until a member has run long enough to say.')
      const silent = members.filter(({ asOf, revoked }) => asOf === null && !revoked).length
      if (silent > 0) session.note(`${plural(silent, 'member')} could not be asked, being off, so USES may be too low.`)
    })
}
