import { z } from 'zod'
import { ANNOUNCE } from '../../protocols/wire/announce.ts'
import { HEADS } from '../../protocols/wire/heads.ts'
import { KEEP } from '../../protocols/wire/keep.ts'
import { LINK } from '../../protocols/wire/link.ts'
import { INVENTORY } from '../../protocols/wire/inventory.ts'
import type { Background } from '../base/chore-group.ts'
import type { Chore } from '../base/chore.ts'
import { EventFeed } from '../base/event-feed.ts'
import { KeyedLock } from '../base/keyed-lock.ts'
import { Semaphore } from '../base/semaphore.ts'
import { MINUTE_MS } from '../base/units.ts'
import { atMost } from '../base/waiting.ts'
import type { Happening, PeerEvent } from '../contract/events.ts'
import type { PeerStatus } from '../contract/results.ts'
import { announcer } from '../holder/announcer.ts'
import { ShareFolder } from '../holder/disk/share-folder.ts'
import type { ShareStore } from '../holder/disk/share-store.ts'
import type { HolderContext } from '../holder/handlers/holder-context.ts'
import { openHolder } from '../holder/holder.ts'
import { reconciler } from '../holder/reconcile.ts'
import { scrubber } from '../holder/scrub.ts'
import { InventoryList } from '../holder/inventory-list.ts'
import { followUp } from '../keeper/audit/follow-up.ts'
import { stalledNewcomers } from '../keeper/context.ts'
import { Keeper } from '../keeper/keeper.ts'
import { serveKeep } from '../keeper/serve-keep.ts'
import { Catalogue } from '../objects/catalogue/catalogue.ts'
import { deletionRetrier } from '../objects/catalogue/deletion.ts'
import { loadConfig, type Config } from '../repo/config.ts'
import { Database } from '../repo/database.ts'
import type { Disk } from '../repo/disk.ts'
import { fullDiskProblem } from '../repo/full-disk.ts'
import { readIdentity, withMachineName } from '../repo/identity.ts'
import type { RepoLock } from '../repo/lock.ts'
import { repoPaths, type RepoPaths } from '../repo/paths.ts'
import { corsTable } from '../repo/s3-cors.ts'
import { S3Keys } from '../repo/s3-keys.ts'
import { markShareFolder } from '../repo/share-marker.ts'
import { StateFiles } from '../repo/state-files.ts'
import { Network } from '../swarm/network.ts'
import { Reputation } from '../swarm/reputation/reputation.ts'
import { Announcements } from '../swarm/services/announcements.ts'
import { HeadBook } from '../swarm/services/heads.ts'
import { LinkBook } from '../swarm/services/links.ts'
import { serveInventory } from '../swarm/services/inventory.ts'
import type { Transport } from '../swarm/streams/transport.ts'
import { Buckets } from '../vaults/buckets/buckets.ts'
import { vaultChores } from '../vaults/chores.ts'
import { reviveForRead } from '../vaults/prune/revive-needed.ts'
import type { VaultContext } from '../vaults/state/context.ts'
import { LocalState } from '../vaults/state/local-state.ts'
import { Alerts } from './alerts.ts'
import { hostWith, type Host } from './host.ts'
import { keeperChoice } from './keeper-choice.ts'
import { Ledger } from './ledger.ts'
import { keyMender } from './recovery-key.ts'
import { RunningOperations } from './running-operations.ts'
import { S3Front } from './s3-front.ts'
import { shrinkageWatch } from './shrinkage.ts'
import { Watch } from './watch.ts'

const FIRST_CHORE_MS = 1000
/** Liars often come in company, and one pass then repairs away from them all. */
const AFTER_BAN_MS = 30_000
const LAST_WORDS_MS = 5000
const CONCURRENT_PUTS = 4
const CONCURRENT_READS = 32

export interface AssemblyOptions extends Partial<Host> {
  repo: string
  /** Started for one command: it takes no new shares from others, and does no background work. */
  transient?: boolean
  /** The recovery key, for this run only. */
  lentKey?: Uint8Array
  /** Accept an unmarked share folder as a new, empty one. */
  newDisk?: boolean
  /** The store and transport that the peer is given, in place of the plain ones. A devnet's faults use these. */
  store?: (plain: ShareStore) => ShareStore
  transport?: (plain: Transport) => Transport
}

/** All that any operation may use. Each function takes only the part that it needs. */
export type PeerContext = VaultContext

/** A peer's parts, wired together and running. */
export interface Parts {
  paths: RepoPaths
  disk: Disk
  lock: RepoLock
  state: StateFiles
  /** Replaced when the settings are read again. */
  settings: { config: Config }
  network: Network
  reputation: Reputation
  holder: HolderContext
  keeper: Keeper
  ledger: Ledger
  alerts: Alerts
  watch: Watch
  buckets: Buckets
  s3: S3Front
  events: EventFeed<PeerEvent>
  /** Each operation adds its own signal. */
  context: Omit<PeerContext, 'signal' | 'cleanUpSignal'>
  operations: RunningOperations<Parts['context']>
  puts: Semaphore
  reads: Semaphore
  /** What `status` says of this peer's own ports. */
  service: Pick<PeerStatus, 'online' | 'api' | 'gateway'>
  chores: Record<'announce' | 'reconcile' | 'scrub' | 'retryDeletions' | 'followUp' | 'keep' | 'sweep', Background> & {
    backUp: Chore
    bin: Chore
    histories: Chore
    usage: Chore
    alert: Chore
    packLists: Chore
    revive: Chore
    shrinkage: Chore
    buckets: Chore
    keeperChoice: Chore
    keys: Chore
  }
}

/** `onStop` collects what must be undone, in reverse order, whether the start fails or the peer stops later. */
export async function assemble(options: AssemblyOptions, onStop: (undo: () => Promise<void>) => void): Promise<Parts> {
  const { transient = false } = options
  const host = hostWith(options)
  const { now, random, log, disk } = host
  const environment = { now, random, log }
  const paths = repoPaths(options.repo, disk)
  const stored = await readIdentity(paths)
  const settings = { config: await loadConfig(paths) }
  const config = (): Config => settings.config
  const lock = await host.lock(paths, transient)
  onStop(lock.release)
  const { recoveryKey, ...identity } = await withMachineName(paths, stored, host.machineName)
  const key = recoveryKey ?? options.lentKey
  const atHand = key && { key, isKept: recoveryKey !== undefined }
  const database = await Database.open(paths.database, log, host)
  onStop(async () => {
    await database.close()
  })
  const state = StateFiles.open(paths, database, log)
  const network = await Network.create({ paths, identity, config, database, state, environment }, host.connect, atHand)
  onStop(async () => {
    await network.stop()
  })

  const { me, roster } = network
  const transport = options.transport?.(network.transport) ?? network.transport
  if (options.newDisk === true) await markShareFolder(paths.shares, disk)
  const folder = new ShareFolder(paths.shares, disk, environment)
  await folder.problem()
  const takesSharesOf = (owner: string): boolean =>
    me.role === 'member' &&
    config().holding &&
    config().capacity > 0 &&
    (!transient || owner === me.member) &&
    !network.ownCopy.isRunning
  const { holder, bin } = await openHolder(
    { ...environment, me, config, roster, transport, takesSharesOf },
    options.store?.(folder) ?? folder,
    database,
    network
  )
  const { holdings } = holder

  const keys = network.keys.working
  const reputation = await Reputation.create(
    network,
    { key: keys.member, credential: identity.credential },
    { database, state },
    environment
  )
  const links = await LinkBook.open(database, roster)
  network.facts.push(links)
  await transport.handle(LINK, links.serve)
  const heads = await HeadBook.open(database, state, { roster, member: me.member, now })
  network.facts.push(heads)
  await transport.handle(HEADS, heads.serve)
  const events = new EventFeed<PeerEvent>()
  const emit = (happening: Happening): void => {
    events.emit({ ...happening, at: now() })
  }
  onStop(async () => {
    events.close()
  })
  network.mesh.on('connected', peer => {
    if (roster.peer(peer) !== undefined) emit({ type: 'peer', peer, online: true })
  })
  network.mesh.on('disconnected', peer => {
    if (roster.peer(peer) !== undefined) emit({ type: 'peer', peer, online: false })
  })
  const reporting = new Set<Promise<void>>()
  const context: Parts['context'] = {
    ...environment,
    me,
    keys,
    memberKey: async given => network.keys.memberKey(given),
    network,
    transport,
    catalogue: await Catalogue.open(database, state, keys),
    config,
    vaults: await LocalState.open(database, state, keys, now),
    heads,
    links,
    cacheFolder: paths.vaultCache,
    revivePack: (id, signal) => reviveForRead({ ...context, signal, cleanUpSignal: signal }, id),
    storage: host,
    userFiles: host.userFiles,
    objectLocks: new KeyedLock(),
    stalledNewcomers: stalledNewcomers(),
    standingOf: member => reputation.standings.of(member).standing,
    emit,
    accuse(accusation) {
      emit({ type: 'lie', locator: accusation.locator, peer: accusation.peer, kind: accusation.kind })
      const sent = reputation.accuse(accusation).finally(() => reporting.delete(sent))
      reporting.add(sent)
    }
  }
  const operations = new RunningOperations(context)
  const keeper = new Keeper(context)
  await transport.handle(KEEP, serveKeep(context, keeper))
  const inventory = new InventoryList(holder)
  await transport.handle(
    INVENTORY,
    serveInventory((scope, caller) => inventory.for(scope, caller))
  )
  const announcements = new Announcements(network)
  await transport.handle(ANNOUNCE, announcements.serve)
  reputation.standings.on('change', (member, judgement) => {
    emit({ type: 'standing', member, ...judgement })
    log.info({ member, standing: judgement.standing }, "a member's standing changed")
    if (judgement.standing === 'banned') keeper.retrySoon(AFTER_BAN_MS)
  })
  const ledger = new Ledger(context, database, holdings.store)
  const alerts = new Alerts(
    operations.lasting,
    await state.table('alerts', z.number(), 'the time of an alert'),
    async () => [
      await fullDiskProblem(paths, disk),
      await holdings.store.problem(),
      ...holdings.store.faults(),
      ...(await state.problems())
    ],
    host.deliverAlert
  )
  const watch = new Watch(operations.lasting)
  onStop(() => watch.asking.stop())
  const buckets = new Buckets(operations.lasting)
  // S3 has places of its own, since whoever has a key or a presigned URL can hold them.
  const places = (): Pick<Parts, 'puts' | 'reads'> => ({
    puts: new Semaphore(CONCURRENT_PUTS, 'uploads'),
    reads: new Semaphore(CONCURRENT_READS, 'reads', 5 * MINUTE_MS)
  })
  const s3 = new S3Front(
    { keys: await S3Keys.open(state), cors: await corsTable(state), buckets, places: places(), operations },
    { ...context, claimPort: host.claimPort },
    paths
  )
  const chores = {
    buckets: buckets.chore,
    usage: ledger.chore,
    alert: alerts.chore,
    packLists: watch.tidying,
    shrinkage: shrinkageWatch(operations.lasting, database),
    announce: announcer(holdings, announcements, environment),
    reconcile: reconciler(holder, inventory, network.mesh),
    bin,
    scrub: scrubber(holder, database),
    retryDeletions: deletionRetrier(context),
    followUp: followUp(context, reputation.book),
    keep: keeper.chore,
    keeperChoice: keeperChoice(context, paths, settings),
    keys: keyMender(operations.lasting, network),
    ...vaultChores(operations.lasting)
  }
  onStop(async () => {
    await Promise.all(
      Object.values(chores).map(async chore => {
        await chore.stop()
      })
    )
  })
  onStop(async () => {
    // A peer that ran for one command still owes the swarm what it saw.
    if (!reputation.hasAccused || !transient) return
    await atMost(
      LAST_WORDS_MS,
      chores.followUp
        .run()
        .then(async () => await Promise.all(reporting))
        .then(async () => {
          await network.spread()
        })
    )
  })
  await network.start(transient)
  await chores.keeperChoice.run()
  if (!transient)
    for (const chore of Object.values(chores)) chore.start(chore === ledger.chore ? undefined : FIRST_CHORE_MS)
  return {
    paths,
    disk,
    lock,
    state,
    settings,
    network,
    reputation,
    holder,
    keeper,
    ledger,
    alerts,
    watch,
    events,
    context,
    operations,
    chores,
    buckets,
    s3,
    ...places(),
    service: { online: !transient, api: null, gateway: null }
  }
}
