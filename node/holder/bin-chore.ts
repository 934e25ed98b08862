import pMap from 'p-map'
import { count } from '../../protocols/format/cbor.ts'
import type { ObjectKey } from '../../protocols/format/header.ts'
import { holdersOf } from '../../protocols/format/manifest.ts'
import { BIN_MS } from '../../protocols/wire/bin.ts'
import { Chore } from '../base/chore.ts'
import { HOUR_MS, MINUTE_MS } from '../base/units.ts'
import type { Database } from '../repo/database.ts'
import type { Network } from '../swarm/network.ts'
import { askPresence, exchange } from '../swarm/services/exchange.ts'
import { startRound, type Round } from '../swarm/streams/transport.ts'
import { CLOCK_TOLERANCE_MS, type BinClock } from './bin-clock.ts'
import { objectsAmong, type BinnedShare } from './disk/share-store.ts'
import type { HolderContext } from './handlers/holder-context.ts'

/** The clock may have been slow at the start, and be fast at the end. */
const KEPT_MS = BIN_MS + 2 * CLOCK_TOLERANCE_MS
/** An owner that could not reach this peer needs a moment to bring its revivals. */
const CONNECTED_MS = 10 * MINUTE_MS
const SOON_MS = 1000
const AT_ONCE = 4

/** Finds those of these objects that live on at a fellow holder, and takes its news of them. */
async function hearOfRevivals(pass: Round & HolderContext, keys: readonly ObjectKey[]): Promise<void> {
  const { holdings, transport, signal, silent, me } = pass
  const byFellow = new Map<string, ObjectKey[]>()
  for (const key of keys) {
    const manifest = await holdings.bin.manifest(key)
    for (const peer of manifest === undefined ? [] : holdersOf(manifest))
      if (byFellow.get(peer)?.push(key) === undefined) byFellow.set(peer, [key])
  }
  const alive = new Set<ObjectKey>()
  await pMap(
    [...byFellow].filter(([peer]) => peer !== me.peer && !silent.has(peer)),
    async ([peer, asked]) => {
      for (const [i, { digest }] of (await askPresence(transport, peer, asked, signal)).entries())
        if (digest !== undefined) alive.add(asked[i])
    },
    { concurrency: AT_ONCE }
  )
  for (const key of alive) {
    const manifest = await holdings.bin.manifest(key)
    if (manifest !== undefined) await holdings.learn((await exchange(pass, pass.roster, manifest)).manifest)
  }
  signal.throwIfAborted()
}

/** Acts on revocations and retirements, dates what has come into the bin, and deletes what has been there long enough. */
export function binChore(
  context: HolderContext,
  clock: BinClock,
  network: Pick<Network, 'mesh' | 'spread'>,
  database: Database
): Chore {
  const { holdings, roster, now, log } = context
  const { bin, store } = holdings
  const { mesh } = network
  /** By owner, how many of its retirements have been acted on. Acting again loses nothing. */
  const heeded = database.table('retirements-heeded', count)
  let connectedAt = now()

  async function heedRoster(): Promise<void> {
    await holdings.binRevoked()
    for (const owner of store.owners()) {
      const retirements = roster.retirementsOf(owner).length
      if (retirements === 0 || retirements === (await heeded.get(owner))) continue
      await holdings.restoreReplaced(owner)
      await heeded.put(owner, retirements)
    }
  }

  async function checkClock(signal: AbortSignal): Promise<void> {
    await clock.check(signal, async ms => {
      await bin.redate(at => at && Math.min(now(), at + ms))
    })
    await bin.redate(at => {
      const time = clock.trusted()
      return time !== undefined && (at === undefined || at > time + CLOCK_TOLERANCE_MS) ? time : at
    })
  }

  async function expire(signal: AbortSignal): Promise<void> {
    const isDue = ({ binnedAt }: BinnedShare): boolean => (clock.trusted() ?? NaN) - (binnedAt ?? NaN) >= KEPT_MS
    if (!store.binned().some(isDue) || (!clock.isAlone() && Math.abs(now() - connectedAt) < CONNECTED_MS)) return
    // A retirement that this peer has missed would bring replaced shares back.
    if (store.binned().some(info => isDue(info) && info.replaced)) await network.spread().then(heedRoster)
    const keys = objectsAmong(store.binned().filter(isDue))
    await hearOfRevivals(startRound({ ...context, signal }, mesh.absent()), keys)
    const freedBytes = await bin.empty(keys, isDue, signal)
    log.info({ freedBytes }, 'deleted the shares whose time in the bin was over')
  }

  const chore = new Chore(
    'bin',
    () => HOUR_MS,
    log,
    async signal => {
      if (context.me.role === 'reader' || (await store.problem()) !== undefined) return
      await heedRoster()
      if (clock.trusted() !== undefined && store.usage().binnedBytes === 0) return
      await checkClock(signal)
      await expire(signal)
    }
  )
  roster.on('decree', () => chore.soon())
  roster.on('retirement', () => chore.soon())
  bin.on('undated', () => chore.soon(SOON_MS))
  mesh.on('connected', () => {
    if (mesh.online().length <= 1) connectedAt = now()
    if (clock.trusted() === undefined) chore.soon(SOON_MS)
  })
  return chore
}
