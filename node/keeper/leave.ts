import { setTimeout as sleep } from 'node:timers/promises'
import { BIN_MS } from '../../protocols/wire/bin.ts'
import { REVIEW_SOON } from '../../protocols/wire/keep.ts'
import { objectName } from '../../protocols/format/header.ts'
import type { Background } from '../base/chore-group.ts'
import type { Departure } from '../contract/results.ts'
import type { Holdings } from '../holder/disk/holdings.ts'
import type { CatalogueContext } from '../objects/catalogue/context.ts'
import { tellKeeper } from '../objects/catalogue/keepers.ts'
import { startRound } from '../swarm/streams/transport.ts'

const POLL_MS = 500
/** Leaving stops waiting when no share has gone and none has been sent for this long. */
const STALL_MS = 20_000
/** More than this in one poll means that a share is on its way out. */
const BUSY_BYTES = 16 * 1024

export interface Leaver {
  holdings: Holdings
  /** Run directly, since a peer that was started for this command has no timers. */
  chores: { keep: Background; reconcile: Background }
  bytesOut: () => number
}

/** The members who can sign new records for the shares here. */
async function keepersOf(holdings: Holdings): Promise<Set<string>> {
  const members = new Set<string>()
  for (const key of new Map(holdings.store.all().map(info => [objectName(info), info])).values()) {
    for (const member of [key.owner, ...((await holdings.manifest(key))?.grant?.value.keepers ?? [])])
      members.add(member)
  }
  return members
}

function binnedUntil({ now }: CatalogueContext, { store }: Holdings): number | undefined {
  const latest = store.binned().reduce((most, { binnedAt = now() }) => Math.max(most, binnedAt), -Infinity)
  return latest === -Infinity ? undefined : Math.ceil(latest + BIN_MS)
}

/**
 * Asks the keepers to move this peer's shares, and waits while they do. The peer has already stopped taking new
 * ones. It deletes nothing itself: each share goes to the bin like any other that has been superseded.
 */
export async function handOver(context: CatalogueContext, { holdings, chores, bytesOut }: Leaver): Promise<Departure> {
  const {
    network: { mesh, roster },
    me,
    signal
  } = context
  const held = (): number => holdings.store.all().length
  const before = held()
  const members = await keepersOf(holdings)
  const asked = mesh
    .online()
    .filter(peer => members.has(roster.peer(peer)?.member ?? '') && roster.peer(peer)?.member !== me.member)
  const told = await Promise.all(
    asked.map(async peer => await tellKeeper(startRound(context), peer, { kind: REVIEW_SOON }))
  )
  if (members.has(me.member)) await chores.keep.run()

  let heldBefore = Infinity
  let progressAt = performance.now()
  await chores.reconcile.run()
  while (held() > 0 && told.includes(true) && performance.now() - progressAt < STALL_MS) {
    const sent = bytesOut()
    await sleep(POLL_MS, undefined, { signal })
    if (held() < heldBefore || bytesOut() - sent > BUSY_BYTES) progressAt = performance.now()
    heldBefore = held()
    await chores.reconcile.run()
  }
  return {
    handedOn: Math.max(0, before - held()),
    remaining: held(),
    owners: [...new Set(holdings.store.all().map(info => info.owner))],
    binnedUntil: binnedUntil(context, holdings)
  }
}
