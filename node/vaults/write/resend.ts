// Which packs a backup gives up on, so that their files are sent again.
import { fromHex } from '../../../protocols/format/bytes.ts'
import { DAY_MS } from '../../base/units.ts'
import { stateOf } from '../../objects/catalogue/overview.ts'
import { judge } from '../../objects/catalogue/safety.ts'
import type { Examined } from '../state/vault-objects.ts'
import type { VersionBuilder } from './version-builder.ts'

/** How long a pack that cannot be read is waited for. */
const WAIT_MS = 3 * DAY_MS

export interface Triage {
  usable: Examined[]
  /** Whether any of those cannot be read, and has holders that are not expected back either. */
  isInDoubt: boolean
}

/** A pack whose holders are on at other hours than this machine is not waited for, and never given up. */
export async function triage(
  { context, cache }: VersionBuilder,
  packs: readonly Examined[],
  resend: boolean
): Promise<Triage> {
  const now = context.vaults.clock.now()
  const waitedFor = new Map<string, number>()
  for await (const [locator, since] of cache.rows('unreadable'))
    waitedFor.set(locator.toString('hex'), since.readDoubleBE())

  const found: Triage = { usable: [], isInDoubt: false }
  for (const pack of packs) {
    const { locator } = pack.object
    const { verdict, lastingRisk } = judge(context, stateOf(pack.evidence))
    const isGone = lastingRisk === 'unreachable' || lastingRisk === 'banned' || lastingRisk === 'lost'
    const since = Math.min(now, waitedFor.get(locator) ?? now)
    if (verdict === 'unreachable') {
      const row = Buffer.alloc(8)
      row.writeDoubleBE(since)
      await cache.put('unreadable', fromHex(locator), row)
      waitedFor.delete(locator)
    }
    if (resend ? verdict !== 'healthy' : isGone && now - since >= WAIT_MS) continue
    found.usable.push(pack)
    found.isInDoubt ||= isGone
  }
  for (const locator of waitedFor.keys()) await cache.delete('unreadable', fromHex(locator))
  return found
}
