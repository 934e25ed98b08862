import { Chore } from '../base/chore.ts'
import { DAY_MS } from '../base/units.ts'
import { atMost } from '../base/waiting.ts'
import { reportOn, type Report } from '../vaults/report.ts'
import type { VaultContext } from '../vaults/state/context.ts'
import { knownVaults } from '../vaults/state/vault.ts'

/** A holder that stalls must not stall the status. The asking goes on, and the next status has its outcome. */
const WAIT_MS = { asked: 3000, unasked: 1000 }

/** Keeps the report at hand for the status, which many commands call and which must be quick. */
export class Watch {
  /** It has no schedule. */
  readonly asking: Chore
  readonly tidying: Chore

  constructor(base: Omit<VaultContext, 'signal'>) {
    this.asking = new Chore(
      'verdict',
      () => Infinity,
      base.log,
      async signal => void (await reportOn({ ...base, signal }, true))
    )
    this.tidying = new Chore(
      'pack-lists',
      () => DAY_MS,
      base.log,
      signal => dropOldPackLists({ ...base, signal })
    )
  }

  /** The holders are asked if the caller `asks`, or if something cannot be judged otherwise. */
  async report(context: VaultContext, asks: boolean): Promise<Report> {
    const recalled = asks ? undefined : await reportOn(context, false)
    if (recalled?.isComplete === true) return recalled
    await atMost(asks ? WAIT_MS.asked : WAIT_MS.unasked, this.asking.run())
    return await reportOn(context, false)
  }
}

async function dropOldPackLists(context: VaultContext): Promise<void> {
  const wanted = await context.catalogue.locatorsOf(context.me.member)
  // A missing version is in no catalogue, and its list is all that is left to tell what it needs.
  for (const { versions } of await knownVaults(context)) for (const { locator } of versions) wanted.add(locator)
  await context.vaults.packLists.keepOnly(wanted)
}
