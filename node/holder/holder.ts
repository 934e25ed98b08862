import { AUDIT } from '../../protocols/wire/audit.ts'
import { BIN } from '../../protocols/wire/bin.ts'
import { CHECK } from '../../protocols/wire/check.ts'
import { FIND } from '../../protocols/wire/find.ts'
import { HELP } from '../../protocols/wire/help.ts'
import { OFFER } from '../../protocols/wire/offer.ts'
import { PLACEMENT } from '../../protocols/wire/placement.ts'
import { PRESENCE } from '../../protocols/wire/presence.ts'
import { READ } from '../../protocols/wire/read.ts'
import { STORE } from '../../protocols/wire/store.ts'
import type { Chore } from '../base/chore.ts'
import type { Database } from '../repo/database.ts'
import type { Network } from '../swarm/network.ts'
import { binChore } from './bin-chore.ts'
import { BinClock } from './bin-clock.ts'
import { Holdings } from './disk/holdings.ts'
import type { ShareStore } from './disk/share-store.ts'
import { Space } from './disk/space.ts'
import type { HolderContext } from './handlers/holder-context.ts'
import { serveAudit } from './handlers/serve-audit.ts'
import { serveBin } from './handlers/serve-bin.ts'
import { serveCheck } from './handlers/serve-check.ts'
import { serveFind } from './handlers/serve-find.ts'
import { serveHelp } from './handlers/serve-help.ts'
import { serveOffer } from './handlers/serve-offer.ts'
import { servePlacement } from './handlers/serve-placement.ts'
import { servePresence } from './handlers/serve-presence.ts'
import { serveRead } from './handlers/serve-read.ts'
import { serveStore } from './handlers/serve-store.ts'

async function serve(context: HolderContext): Promise<void> {
  const { transport } = context
  await transport.handle(OFFER, serveOffer(context))
  await transport.handle(STORE, serveStore(context))
  await transport.handle(FIND, serveFind(context))
  await transport.handle(READ, serveRead(context))
  await transport.handle(PLACEMENT, servePlacement(context))
  await transport.handle(PRESENCE, servePresence(context))
  await transport.handle(AUDIT, serveAudit(context))
  await transport.handle(CHECK, serveCheck(context))
  await transport.handle(HELP, serveHelp(context))
  await transport.handle(BIN, serveBin(context))
}

/** Puts a holder together, and has it answer. The caller starts the bin's chore. */
export async function openHolder(
  given: Omit<HolderContext, 'holdings' | 'space' | 'trustedTime'>,
  store: ShareStore,
  database: Database,
  network: Pick<Network, 'mesh' | 'spread'>
): Promise<{ holder: HolderContext; bin: Chore }> {
  const { me, roster, config, now } = given
  const clock = new BinClock(given, network.mesh, database)
  const holdings = new Holdings(store, {
    database,
    roster,
    ownMember: me.member,
    now,
    trustedTime: () => clock.trusted(),
    withRoomFor: async (manifest, write) => await space.withRoomFor(manifest, write)
  })
  const space: Space = new Space(holdings, config, me.member, roster)
  const trustedTime = async (): Promise<number | undefined> => {
    if (clock.trusted() === undefined) await bin.run()
    return clock.trusted()
  }
  const holder = { ...given, holdings, space, trustedTime }
  const bin = binChore(holder, clock, network, database)
  await serve(holder)
  return { holder, bin }
}
