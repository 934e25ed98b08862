import { WeftError } from '../../protocols/errors.ts'
import { formatContact, parseWayIn } from '../../protocols/format/contact.ts'
import type { Transfer } from '../contract/content.ts'
import type { InputOf, ResultOf } from '../contract/declaration.ts'
import type { OperationName, Operations } from '../contract/operations.ts'
import { addKeeper, listSwarmKeepers, removeKeeper } from '../keeper/grants/name-keepers.ts'
import { handOver } from '../keeper/leave.ts'
import { audit, repair } from '../keeper/on-request.ts'
import { forgetLiesOf } from '../objects/catalogue/pardon.ts'
import { identify } from '../objects/catalogue/identify.ts'
import { loadConfig, readSettings, writeSettings } from '../repo/config.ts'
import { bootstrapAddresses } from '../swarm/membership/bootstrap.ts'
import { resolveMember } from '../swarm/membership/member-names.ts'
import { Steward } from '../swarm/membership/steward.ts'
import { backup } from '../vaults/backup.ts'
import { empty } from '../vaults/bin/empty.ts'
import { listItems } from '../vaults/bin/items.ts'
import { undo } from '../vaults/bin/undo.ts'
import { checkReference } from '../vaults/check.ts'
import { listObjectsAndShares, listVaults, statusOfReference, withItsPacks } from '../vaults/health.ts'
import { keepRulesIn } from '../vaults/prune/retention.ts'
import { diff } from '../vaults/read/diff.ts'
import { listEntries } from '../vaults/read/open.ts'
import { locate } from '../vaults/references.ts'
import { resume, setSchedule } from '../vaults/schedule.ts'
import { listVersions } from '../vaults/versions.ts'
import type { Parts, PeerContext } from './assemble.ts'
import { listMachines, retireMachine } from './machines.ts'
import { mendKeys, saveKey } from './recovery-key.ts'
import { reconnect } from './reconnect.ts'
import { describeKeeping, describePeer, describePeers } from './status.ts'
import { requireSpareMember, unreadableWithout } from './revocation.ts'
import * as vaults from '../vaults/manage.ts'

type Implementations = {
  [Name in OperationName]: (
    input: InputOf<Operations[Name]> & Pick<Transfer, 'onProgress'>,
    context: PeerContext,
    parts: Parts
  ) => Promise<ResultOf<Operations[Name]>>
}

async function reload({ settings, paths, chores, keeper, network }: Parts, leaving?: true): Promise<void> {
  const { swarmKeepers } = settings.config
  settings.config = await loadConfig(paths)
  if (settings.config.swarmKeepers !== swarmKeepers) keeper.runSoon()
  for (const chore of Object.values(chores)) chore.reschedule()
  await network.spreadCard(leaving)
}

function withPublicUrl<T extends object>(
  { config }: PeerContext,
  result: T,
  head: string | null
): T & { url?: string } {
  return head === null || config().gatewayUrl === ''
    ? result
    : { ...result, url: `${config().gatewayUrl}/weft/${head}` }
}

function stewardOf({ network }: Parts, key?: string): Steward {
  return new Steward(network, () => network.keys.memberKey(key))
}

/** What each declared operation does in a local peer. */
export const IMPLEMENTATIONS: Implementations = {
  async entries({ reference, recursive, at }, context, { reads }) {
    await reads.holdUntil(context.signal)
    return await listEntries(context, await locate(context, reference, at), recursive === true)
  },
  list: (_, context) => listObjectsAndShares(context),
  identify: ({ references }, context) => identify(context, references),
  remove: ({ id }, context) => vaults.removeId(context, id),
  bin: (_, context) => listItems(context),
  undoRemovals: (wanted, context) => undo(context, wanted),
  async emptyBin({ revoked, ...options }, context, { holder }) {
    if (revoked !== true) return await empty(context, options)
    return { freedBytes: await holder.holdings.emptyRevoked(), warnings: [] }
  },
  objectStatus: ({ id }, context) => statusOfReference(context, id),
  audit: async ({ id, ...options }, context) => await audit(context, await withItsPacks(context, id), options),
  repair: async ({ id, ...options }, context) => await repair(context, await withItsPacks(context, id), options),
  async check({ reference, at }, context, { reads }) {
    await reads.holdUntil(context.signal)
    return await checkReference(context, reference, at)
  },
  addKeeper: async ({ who, id }, context) => await addKeeper(context, who, await withItsPacks(context, id)),
  removeKeeper: async ({ who, id }, context) => await removeKeeper(context, who, await withItsPacks(context, id)),
  keepers: (_, context) => describeKeeping(context),
  async leave(_, context, parts) {
    const { paths, holder, chores, network } = parts
    await writeSettings(paths, { ...(await readSettings(paths)), holding: false })
    await reload(parts, true)
    return await handOver(context, { holdings: holder.holdings, chores, bytesOut: () => network.gate.traffic.bytesOut })
  },
  backup: ({ path, onProgress, ...options }, context) => backup(context, path, options, onProgress),
  vaults: (_, context) => listVaults(context),
  versions: ({ reference }, context) => listVersions(context, reference),
  async diff({ from, to, at }, context, { reads }) {
    await reads.holdUntil(context.signal)
    return await diff(context, await locate(context, from, at), await locate(context, to))
  },
  prune: ({ vault, dryRun, includeHeld, ...rules }, context) =>
    vaults.prune(context, vault, keepRulesIn(rules), { dryRun, includeHeld }),
  releaseVault: ({ vault }, context) => vaults.releaseNamed(context, vault),
  renameVault: ({ vault, name }, context) => vaults.rename(context, vault, name),
  resumeVault: ({ vault, path }, context, { chores }) =>
    resume(context, vault, path).finally(() => chores.backUp.soon()),
  async schedule({ vault, every, at, ...rules }, context, { chores }) {
    const result = await setSchedule(context, vault, { every, at, ...keepRulesIn(rules) })
    chores.backUp.soon()
    return result
  },
  link: ({ vault, revoke }, context) =>
    vaults.link(context, vault, revoke === true).then(result => withPublicUrl(context, result, result.link)),
  takeVault: ({ vault, acceptLoss }, context) => vaults.take(context, vault, acceptLoss === true),
  removeVault: ({ vault }, context) => vaults.removeNamed(context, vault),
  share: ({ reference, at }, context) =>
    vaults.share(context, reference, at).then(result => withPublicUrl(context, result, result.id)),
  status: ({ ask }, context, parts) => describePeer(context, parts, ask === true),
  peers: async (_input, _context, parts) => describePeers(parts),
  async pardon({ who }, context, { network: { roster }, reputation, keeper }) {
    const { member } = resolveMember(roster, who)
    if (roster.isRevoked({ member }))
      throw new WeftError('not-allowed', 'The steward has revoked that member, and no pardon undoes that.')
    await reputation.standings.pardon(member)
    await forgetLiesOf(context, member)
    keeper.retrySoon()
  },
  invite: async ({ key, ...terms }, context, parts) => await stewardOf(parts, key).invite(terms, context),
  invites: async (_input, _context, parts) => stewardOf(parts).invites(),
  contact: async (_, { random }, { network }) =>
    formatContact({ genesis: network.roster.swarm.genesis, bootstrap: bootstrapAddresses(network, random) }),
  reconnect: ({ contact }, _context, { network, paths }) => reconnect(network, paths, parseWayIn(contact)),
  usage: (_, { signal }, { ledger }) => ledger.members(signal),
  saveKey: ({ path, key }, context, parts) => saveKey(context, parts, path, key),
  mendKeys: ({ key }, context, { network }) => mendKeys(context, network, key),
  machines: async (_input, _context, { network }) => listMachines(network),
  async retireMachine({ machine, ...options }, context, { network, holder }) {
    const result = await retireMachine(context, network, machine, options)
    if (options.dryRun !== true) return result
    return {
      ...result,
      wouldLose: await unreadableWithout(context, holder.holdings, ({ peer }) => peer === result.peer)
    }
  },
  addS3Key: (terms, _context, { s3 }) => s3.addKey(terms),
  s3Keys: async (_input, _context, { s3 }) => s3.keys(),
  removeS3Key: ({ accessKey }, _context, { s3 }) => s3.removeKey(accessKey),
  testAlert: (_, { signal }, { alerts }) => alerts.test(signal),
  async revoke({ who, dryRun, force, key }, context, parts) {
    const steward = stewardOf(parts, key)
    const { member } = await steward.revoke(who, true)
    if (member !== null && force !== true) await requireSpareMember(context, parts.holder.holdings, member)
    return await steward.revoke(who, dryRun === true)
  },
  appoint: async ({ who, dryRun, key }, _context, parts) =>
    await stewardOf(parts, key).makeSteward(who, dryRun === true),
  swarmKeepers: async (_, context) => listSwarmKeepers(context),
  addSwarmKeeper: async ({ who, key }, context, parts) =>
    await stewardOf(parts, key)
      .setKeeper(who, true, context.now())
      .then(() => listSwarmKeepers(context)),
  removeSwarmKeeper: async ({ who, key }, context, parts) =>
    await stewardOf(parts, key)
      .setKeeper(who, false, context.now())
      .then(() => listSwarmKeepers(context)),
  reload: (_input, _context, parts) => reload(parts)
}
