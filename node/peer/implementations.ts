import { WeftError } from '../../protocols/errors.ts'
import type { InputOf, ResultOf } from '../contract/declaration.ts'
import type { OperationName, Operations } from '../contract/operations.ts'
import { addKeeper, listKeepers, removeKeeper } from '../keeper/grants/name-keepers.ts'
import { handOver } from '../keeper/leave.ts'
import { audit, repair } from '../keeper/on-request.ts'
import { listObjects, objectStatus } from '../objects/catalogue/list.ts'
import { remove } from '../objects/catalogue/remove.ts'
import { listEntries } from '../objects/read/get.ts'
import { loadConfig, readSettings, writeSettings } from '../repo/config.ts'
import { resolveMember } from '../swarm/membership/member-names.ts'
import { Steward } from '../swarm/membership/steward.ts'
import type { Parts, PeerContext } from './assemble.ts'
import { describePeer, describePeers } from './status.ts'

type Implementations = {
  [Name in OperationName]: (
    input: InputOf<Operations[Name]>,
    context: PeerContext,
    parts: Parts
  ) => Promise<ResultOf<Operations[Name]>>
}

async function reload({ settings, paths, chores }: Parts): Promise<void> {
  settings.config = await loadConfig(paths)
  for (const chore of Object.values(chores)) chore.reschedule()
}

function stewardOf({ network, context }: Parts): Steward {
  return new Steward(network, context.keys.member)
}

/** What each declared operation does in a local peer. */
export const IMPLEMENTATIONS: Implementations = {
  async entries({ reference, recursive }, context, { reads }) {
    await reads.holdUntil(context.signal)
    return await listEntries(context, reference, recursive === true)
  },
  list: (_, context) => listObjects(context),
  remove: ({ id }, context) => remove(context, id),
  objectStatus: ({ id }, context) => objectStatus(context, id),
  audit: ({ id, ...options }, context) => audit(context, id, options),
  repair: ({ id, ...options }, context, { settings }) => repair(context, id, options, settings.config.grace),
  addKeeper: ({ who, id }, context) => addKeeper(context, who, id),
  removeKeeper: ({ who, id }, context) => removeKeeper(context, who, id),
  keepers: (_, context) => listKeepers(context),
  async leave(_, context, parts) {
    const { paths, disk, holder, chores, network } = parts
    await writeSettings(paths, { ...(await readSettings(paths)), holding: false }, disk)
    await reload(parts)
    return await handOver(context, { holdings: holder.holdings, chores, bytesOut: () => network.gate.traffic.bytesOut })
  },
  status: (_input, _context, parts) => describePeer(parts),
  peers: async (_input, _context, parts) => describePeers(parts),
  async pardon({ who }, _context, { network: { roster }, reputation }) {
    const { member } = resolveMember(roster, who)
    if (roster.isRevoked({ member }))
      throw new WeftError('not-allowed', 'The steward has revoked that member, and no pardon undoes that.')
    await reputation.standings.pardon(member)
  },
  invite: async ({ reader }, { random }, parts) =>
    stewardOf(parts).invite(reader === true ? 'reader' : 'member', random),
  revoke: ({ who }, _context, parts) => stewardOf(parts).revoke(who),
  appoint: ({ who }, _context, parts) => stewardOf(parts).makeSteward(who),
  reload: (_input, _context, parts) => reload(parts)
}
