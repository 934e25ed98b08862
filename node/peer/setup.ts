import '../base/polyfill.ts'
import { systemRandom } from '../../protocols/coding/random.ts'
import { WeftError } from '../../protocols/errors.ts'
import { parseInvite, type Invite } from '../../protocols/format/invite.ts'
import type { JoinOptions, Membership, RepoOptions } from '../contract/setup.ts'
import { LocalPeer } from './peer.ts'
import { readSettings } from '../repo/config.ts'
import { createRepo, foundingInvite } from '../repo/create.ts'
import { parseRecoveryKey } from '../repo/identity.ts'
import { repoPaths } from '../repo/paths.ts'

/**
 * Makes the repo and runs its peer once, which claims its port and presents the invite. A refusal leaves nothing
 * behind.
 */
async function enter(
  invite: Invite,
  recoveryKey: Uint8Array,
  { repo, listen, announce, capacity }: RepoOptions,
  isNewMember: boolean
): Promise<Membership> {
  // One who comes back may once have said no, and is asked again.
  const swarmKeepers = (await readSettings(repoPaths(repo))).swarmKeepers ?? (isNewMember || undefined)
  const settings = Object.fromEntries(
    Object.entries({ listen, announce, capacity, swarmKeepers }).filter(([, value]) => value !== undefined)
  )
  const undo = await createRepo(repoPaths(repo), invite, recoveryKey, settings, systemRandom)
  let peer: LocalPeer | undefined
  let isolation: WeftError | undefined
  try {
    peer = await LocalPeer.start({ repo, transient: true })
    isolation = peer.parts.network.isolation()
    if (isolation?.code === 'refused') throw isolation
  } catch (error) {
    await peer?.stop()
    await undo()
    throw error
  }
  try {
    const { swarm, swarmName, peer: id, member, role, addresses } = await peer.status()
    const unreached = 'None of the peers named in the invite could be reached. `weft run` will keep trying.'
    const warnings = isolation === undefined ? peer.warnings : [...peer.warnings, unreached]
    const all = swarmKeepers === true && role === 'member' ? await peer.swarmKeepers() : []
    const keepers = all.filter(keeper => keeper.member !== member)
    return { swarm, swarmName, peer: id, member, role, addresses, keepers, warnings }
  } finally {
    await peer.stop()
  }
}

/** Makes a repo whose member is the steward of a new swarm. */
export async function createSwarm(name: string, options: RepoOptions): Promise<Membership> {
  const recoveryKey = systemRandom(32)
  return await enter(foundingInvite(name, recoveryKey, systemRandom), recoveryKey, options, true)
}

/** Makes a repo whose member belongs to the invite's swarm. */
export async function joinSwarm(invite: string, options: JoinOptions): Promise<Membership> {
  if (typeof invite !== 'string')
    throw new WeftError('bad-invite', 'An invite is a string that starts with "weftinvite1".')
  return await enter(
    parseInvite(invite),
    options.recoveryKey === undefined ? systemRandom(32) : parseRecoveryKey(options.recoveryKey),
    options,
    options.recoveryKey === undefined
  )
}
