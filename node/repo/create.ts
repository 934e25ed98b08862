import { publicKeyFromRaw } from '@libp2p/crypto/keys'
import { peerIdFromPublicKey } from '@libp2p/peer-id'
import type { Random } from '../../protocols/coding/random.ts'
import { WeftError } from '../../protocols/errors.ts'
import { fromHex } from '../../protocols/format/bytes.ts'
import type { Contact } from '../../protocols/format/contact.ts'
import { certify, enrol, type Enrolment } from '../../protocols/format/credential.ts'
import { MAX_SWARM_NAME_LENGTH, swarmOf } from '../../protocols/format/genesis.ts'
import { makeInvite, type Invite } from '../../protocols/format/invite.ts'
import { keyPairFromSeed, memberKeys } from '../../protocols/format/keys.ts'
import { quoted } from '../../protocols/format/names.ts'
import { ignore } from '../base/environment.ts'
import { parseConfig, readSettings, writeSettings, type Settings } from './config.ts'
import { exists, systemDisk } from './disk.ts'
import { writeIdentity } from './identity.ts'
import { partsOf, type RepoPaths } from './paths.ts'
import { markShareFolder } from './share-marker.ts'
import { systemReason } from './surroundings.ts'

/** Founds a swarm, and returns the invite by which its steward joins it like any member. */
export function foundingInvite(name: string, recoveryKey: Uint8Array, random: Random, founder?: string): Invite {
  if (name.trim() === '' || name.length > MAX_SWARM_NAME_LENGTH || /\p{Cs}/u.test(name))
    throw new WeftError('usage', `A swarm's name has 1 to ${MAX_SWARM_NAME_LENGTH} characters.`)
  const steward = memberKeys(recoveryKey).member
  const swarm = swarmOf({ v: 1, name, steward: steward.publicKey, nonce: random(16) })
  return makeInvite(swarm, steward, { lineage: [], role: 'member', bootstrap: [], name: founder }, random)
}

export function repoExists(paths: RepoPaths): WeftError {
  return new WeftError(
    'repo-exists',
    `${quoted(paths.root)} holds a peer already, and its keys will not be overwritten.\nPick another folder with --repo.`
  )
}

/**
 * Writes a new repo, touching no network. It does without the swarm's keepers unless the settings name `swarmKeepers`.
 * Unless it keeps the key, the key must be lent to its peer's first run. Returns a function that removes what it made.
 */
export async function createRepo(
  paths: RepoPaths,
  way: Invite | (Contact & Enrolment),
  recoveryKey: Uint8Array,
  settings: Settings,
  random: Random,
  { machine, keepsKey = true }: { machine?: string; keepsKey?: boolean } = {}
): Promise<() => Promise<void>> {
  const { root, disk = systemDisk } = paths
  const made: string[] = []
  for (const path of [root, ...partsOf(paths)]) if (!(await exists(path, disk))) made.push(path)
  if (![paths.identity, paths.recoveryKey, paths.database].every(path => made.includes(path))) throw repoExists(paths)
  const merged = { swarmKeepers: false, ...(await readSettings(paths)), ...settings }
  parseConfig(merged)
  const undo = async (): Promise<void> => {
    for (const path of made.toReversed()) {
      // The user may have put something into the folder meanwhile.
      const isInUse = path === root && (await disk.readdir(root).catch(() => [])).length > 0
      if (!isInUse) await disk.rm(path, { recursive: true, force: true }).catch(ignore)
    }
  }
  try {
    await disk.mkdir(root, { recursive: true, mode: 0o700 })
    await writeSettings(paths, merged)
    await markShareFolder(paths.shares, disk)
    const peerSeed = random(32)
    const peer = peerIdFromPublicKey(publicKeyFromRaw(fromHex(keyPairFromSeed(peerSeed).publicKey))).toString()
    const { member } = memberKeys(recoveryKey)
    const credential = certify('membership' in way ? way : enrol(way, member.publicKey), member, peer, machine)
    await writeIdentity(paths, {
      recoveryKey: keepsKey ? recoveryKey : undefined,
      peerSeed,
      genesis: way.genesis,
      credential,
      bootstrap: way.bootstrap
    })
  } catch (cause) {
    await undo()
    throw new WeftError('unwritable', `Cannot make a repo in ${quoted(root)}: ${systemReason(cause)}.`, { cause })
  }
  return undo
}
