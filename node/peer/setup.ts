import { WeftError } from '../../protocols/errors.ts'
import { formatContact, parseWayIn, type Contact, type WayIn } from '../../protocols/format/contact.ts'
import { certify, enrol, identityOf, type Enrolment } from '../../protocols/format/credential.ts'
import { swarmOf } from '../../protocols/format/genesis.ts'
import type { Invite } from '../../protocols/format/invite.ts'
import { keyPairFromSeed, memberKeys } from '../../protocols/format/keys.ts'
import { parseMemberName } from '../../protocols/format/member-name.ts'
import type { JoinOptions, Membership, RepoOptions } from '../contract/setup.ts'
import type { Weft } from '../contract/weft.ts'
import { loadConfig, readSettings, writeSettings } from '../repo/config.ts'
import { createRepo, foundingInvite, repoExists } from '../repo/create.ts'
import { exists } from '../repo/disk.ts'
import { parseRecoveryKey, readIdentity, updateIdentity } from '../repo/identity.ts'
import { noteKeyExported } from '../repo/key-reminder.ts'
import { repoPaths, type RepoPaths } from '../repo/paths.ts'
import { explainDenial } from '../swarm/connections/denials.ts'
import { describeStragglers } from '../swarm/membership/stragglers.ts'
import { usablePeer } from './connect.ts'
import { hostWith, type Host } from './host.ts'
import { machinesInTheWay } from './machines.ts'
import { LocalPeer } from './peer.ts'
import { givenMachineName, givenSettings } from './setup-options.ts'
import { completeInvite, REFUSED_INVITE, wayBack } from './way-in.ts'

import '../base/polyfill.ts'

const UNREACHED = 'None of the peers that it names could be reached. `weft run` will keep trying.'

/** A host, with a recovery key that is not in the repo and is needed for one run. */
type Lender = Host & { lentKey?: Uint8Array }

async function membershipOf(weft: Weft, paths: RepoPaths, warnings: string[]): Promise<Membership> {
  const { swarm, swarmName, peer, member, name, machine, role, addresses, peersOnline } = await weft.status()
  const usesKeepers = (await loadConfig(paths)).swarmKeepers === true && role === 'member'
  const keepers = (usesKeepers ? await weft.swarmKeepers() : []).filter(keeper => keeper.member !== member)
  const stragglers = (peersOnline === 0 ? await weft.peers() : []).flatMap(({ peer, name, release }) =>
    release === undefined ? [] : [{ peer, name: name ?? undefined, release }]
  )
  if (stragglers.length > 0) warnings.push(describeStragglers(stragglers))
  return { swarm, swarmName, peer, member, name, machine, role, addresses, peersOnline, keepers, warnings }
}

/** Runs `work` on the repo's running peer, or on one that is started for it in this process. */
async function withAnyPeer<T>(
  host: Lender,
  paths: RepoPaths,
  work: (weft: Weft, local?: LocalPeer) => Promise<T>
): Promise<T> {
  const running = await usablePeer(paths)
  if (running !== undefined) return await work(running)
  const peer = await LocalPeer.start({ ...host, repo: paths.root, transient: true })
  try {
    return await work(peer, peer)
  } finally {
    await peer.stop()
  }
}

/** The peer keeps its ID, and so its shares. */
async function changeEnrolment({ lentKey }: Lender, paths: RepoPaths, enrolment: Enrolment): Promise<void> {
  const identity = await readIdentity(paths)
  const { recoveryKey = lentKey } = identity
  if (recoveryKey === undefined)
    throw new WeftError('bad-key', 'Taking another invite needs your recovery key. Add --recover SHEET.')
  const { peer, name } = identity.credential.certificate.value
  const credential = certify(enrolment, memberKeys(recoveryKey).member, peer, name)
  await updateIdentity(paths, { ...identity, credential })
}

/** A reader is shown every member's card, and a returning member finds its own among them. */
async function riseFromReader(host: Lender, paths: RepoPaths): Promise<string[]> {
  const { card, isolation } = await withAnyPeer(host, paths, async (_, peer) => {
    const network = peer?.parts.network
    const mine = network?.roster.peers().find(({ member }) => member === network.me.member)
    return { card: mine?.card, isolation: network?.isolation() }
  })
  if (isolation !== undefined) throw isolation
  if (card === undefined)
    return [
      "The swarm knows no member with this key, so nothing was recovered: with a reader's invite, this peer only reads."
    ]
  await changeEnrolment(host, paths, card.value.credential)
  return []
}

/** Takes from the key all that this machine will need, and retires the one that it replaces. */
async function settleIn(
  weft: Weft,
  peer: LocalPeer | undefined,
  { recoveryKey: key, replace }: JoinOptions
): Promise<Pick<Membership, 'replaced'>> {
  const others = peer === undefined ? [] : machinesInTheWay(peer.parts.network, peer.parts.context.now)
  if (replace === undefined && others.length > 0)
    throw new WeftError(
      'refused',
      `You have ${others.length} other machines in use, and a member can have no more: ${others.join(', ')}.\n` +
        'Run this again with --replace MACHINE, which retires that one.'
    )
  // A thief must not be left at work while a large catalogue is fetched.
  const replaced = replace === undefined ? {} : { replaced: await weft.retireMachine(replace, { key }) }
  await weft.mendKeys({ key })
  return replaced
}

/**
 * Makes the repo and runs its peer once, which claims its port and presents the invite. A refusal leaves nothing
 * behind.
 */
async function enter(
  plain: Host,
  way: Invite | (Contact & Enrolment),
  recoveryKey: Uint8Array,
  options: JoinOptions,
  isNewMember: boolean
): Promise<Membership> {
  const host = { ...plain, lentKey: recoveryKey }
  const paths = repoPaths(options.repo, host.disk)
  // One who comes back may once have said no, which the grants of its objects will show.
  const { swarmKeepers = isNewMember || undefined } = await readSettings(paths)
  const settings = { ...givenSettings(options), swarmKeepers }
  const machine = givenMachineName(options) ?? host.machineName
  const undo = await createRepo(paths, way, recoveryKey, settings, host.random, { machine, keepsKey: isNewMember })
  try {
    if (!isNewMember) await noteKeyExported(paths)
    const warnings = !isNewMember && way.admission.value.role === 'reader' ? await riseFromReader(host, paths) : []
    return await withAnyPeer(host, paths, async (weft, peer) => {
      const isolation = peer?.parts.network.isolation()
      if (isolation?.code === 'refused') {
        const isInviteRevoked = isNewMember && peer?.parts.network.gate.denial === 'revoked'
        throw isInviteRevoked ? new WeftError('refused', REFUSED_INVITE.revoked) : isolation
      }
      warnings.push(...(peer?.warnings ?? []), ...(isolation === undefined ? [] : [UNREACHED]))
      const settled = isNewMember ? {} : await settleIn(weft, peer, options)
      return { ...(await membershipOf(weft, paths, warnings)), ...settled }
    })
  } catch (error) {
    await undo()
    throw error
  }
}

/** On a repo that is there: learns addresses, and takes the invite only if the one that it has does not serve. */
async function rejoin(plain: Host, way: WayIn, options: JoinOptions): Promise<Membership> {
  const lentKey = options.recoveryKey === undefined ? undefined : parseRecoveryKey(options.recoveryKey)
  const host = { ...plain, lentKey }
  const paths = repoPaths(options.repo, host.disk)
  const { genesis, credential } = await readIdentity(paths)
  const me = identityOf(credential)
  const hasOtherKey = lentKey !== undefined && memberKeys(lentKey).member.publicKey !== me.member
  if (swarmOf(genesis).id !== swarmOf(way.genesis).id || hasOtherKey) throw repoExists(paths)
  const settings = givenSettings(options)
  const hasSettings = Object.keys(settings).length > 0
  if (hasSettings) await writeSettings(paths, { ...(await readSettings(paths)), ...settings })

  const warnings: string[] = []
  if (![undefined, credential.certificate.value.name].includes(givenMachineName(options)))
    warnings.push('A machine keeps the name with which it joined.')
  const { peersOnline, inviteDisputed, refusal } = await withAnyPeer(host, paths, weft =>
    weft.reconnect(formatContact(way))
  )
  const isNewInvite = way.seed !== undefined && keyPairFromSeed(way.seed).publicKey !== me.invite
  const invite = isNewInvite && (inviteDisputed || me.role === 'reader') ? await completeInvite(host, way) : undefined
  const takesInvite = invite?.admission.value.role === 'member'
  if (takesInvite) await changeEnrolment(host, paths, enrol(invite, me.member))
  else if (inviteDisputed) throw new WeftError('refused', explainDenial('invite-used'))
  else if (refusal !== undefined) throw new WeftError('refused', refusal)
  else if (peersOnline === 0) warnings.push(UNREACHED)
  else if (isNewInvite && me.role === 'member')
    warnings.push('This peer is a member already, so the invite stays unused.')

  return await withAnyPeer(host, paths, async (weft, peer) => {
    if (peer === undefined && (takesInvite || hasSettings)) warnings.push('Restart `weft run` for this to take effect.')
    const isolation = peer?.parts.network.isolation()
    if (isolation?.code === 'refused') {
      if (takesInvite) await changeEnrolment(host, paths, credential)
      throw isolation
    }
    const settled = lentKey === undefined ? {} : await settleIn(weft, peer, options)
    return { ...(await membershipOf(weft, paths, warnings)), ...settled, mended: true }
  })
}

export async function createSwarmOn(host: Host, name: string, options: RepoOptions): Promise<Membership> {
  const recoveryKey = host.random(32)
  const founder = options.name === undefined ? undefined : parseMemberName(options.name)
  return await enter(host, foundingInvite(name, recoveryKey, host.random, founder), recoveryKey, options, true)
}

export async function joinSwarmOn(host: Host, invite: string, options: JoinOptions): Promise<Membership> {
  if (typeof invite !== 'string')
    throw new WeftError('bad-invite', 'An invite is a string that starts with "weftinvite1".')
  if (options.replace !== undefined && options.recoveryKey === undefined)
    throw new WeftError('usage', 'Only one who comes back can replace a machine. Add --recover SHEET.')
  const way = parseWayIn(invite)
  const paths = repoPaths(options.repo, host.disk)
  if (await exists(paths.identity, host.disk)) return await rejoin(host, way, options)
  if (options.recoveryKey === undefined)
    return await enter(host, await completeInvite(host, way), host.random(32), options, true)
  const recoveryKey = parseRecoveryKey(options.recoveryKey)
  return await enter(host, await wayBack(host, way, memberKeys(recoveryKey).member), recoveryKey, options, false)
}

/** Makes a repo whose member is the steward of a new swarm. */
export async function createSwarm(name: string, options: RepoOptions): Promise<Membership> {
  return await createSwarmOn(hostWith(), name, options)
}

/**
 * Makes a repo whose member belongs to the invite's swarm. With a recovery key, a contact or the sheet serves too. On a
 * repo of that swarm, it mends the addresses, an invite that was used twice, and with the key, the machine's own keys.
 */
export async function joinSwarm(invite: string, options: JoinOptions): Promise<Membership> {
  return await joinSwarmOn(hostWith(), invite, options)
}
