// The library. Whatever is exported here keeps working in every later release.
import './base/polyfill.ts'
import { WeftError } from '../protocols/errors.ts'
import { quoted } from '../protocols/format/names.ts'
import { usablePeer } from './peer/connect.ts'
import { withWarningsOf } from './contract/adapters.ts'
import { DECLARATIONS, type PlainMethods } from './contract/operations.ts'
import type { Peer, PeerOptions } from './contract/setup.ts'
import type { Weft } from './contract/weft.ts'
import { LocalPeer } from './peer/peer.ts'
import { repoPaths, requireRepo } from './repo/paths.ts'

export { WeftError, type ErrorCode } from '../protocols/errors.ts'
export type { Entry } from '../protocols/format/entry.ts'
export type {
  ByteRange,
  ContentEntry,
  Download,
  GetOptions,
  Progress,
  PutOptions,
  PutResult,
  Source,
  StaleEntry
} from './contract/content.ts'
export type { BinItem } from './contract/bin-results.ts'
export type { InviteInfo, MemberUsage } from './contract/community-results.ts'
export type { PeerEvent } from './contract/events.ts'
export type { MachineInfo, RetiredMachine, SavedKey } from './contract/machine-results.ts'
export type { AuditOptions, BackupOptions, RepairOptions } from './contract/operations.ts'
export type { NewS3Key, S3KeyInfo } from './contract/s3-results.ts'
export type { BackupResult, Change, KeepRules, PruneResult, VaultInfo, VersionInfo } from './contract/vault-results.ts'
export type {
  AuditResult,
  CheckResult,
  Departure,
  Health,
  KeeperChange,
  KeeperList,
  ObjectStatus,
  Outcome,
  PeerInfo,
  PeerStatus,
  Removal,
  RepairResult,
  Standing,
  StoredObject,
  SwarmKeeper,
  Upkeep
} from './contract/results.ts'
export type { JoinOptions, Membership, Peer, PeerOptions, RepoOptions } from './contract/setup.ts'
export type { Weft } from './contract/weft.ts'
export { fromPath, type FromPathOptions } from './files/from-path.ts'
export { saveTo, type SaveOptions } from './files/save.ts'
export { createSwarm, joinSwarm } from './peer/setup.ts'

/** Only the methods of the contract, so that nothing else comes to be relied on. */
function publicFace(weft: Weft): Weft {
  return {
    ...(Object.fromEntries(DECLARATIONS.map(([name]) => [name, weft[name]])) as PlainMethods),
    put: async (content, options) => withWarningsOf(content, await weft.put(content, options)),
    get: async (reference, options) => await weft.get(reference, options),
    events: options => weft.events(options)
  }
}

/** Runs the peer of a repo in this process, until it is stopped. `createSwarm` or `joinSwarm` makes the repo. */
export async function createPeer({ repo, http, log }: PeerOptions): Promise<Peer> {
  const peer = await LocalPeer.start({ repo, api: http, log })
  return {
    ...publicFace(peer),
    id: peer.id,
    stop: async () => {
      await peer.stop()
    }
  }
}

/** The peer that another process, such as `weft run`, is running on a repo. */
export async function connectPeer({ repo }: { repo: string }): Promise<Weft> {
  const paths = repoPaths(repo)
  requireRepo(paths)
  const remote = await usablePeer(paths)
  if (remote === undefined)
    throw new WeftError(
      'peer-gone',
      `No peer is running on ${quoted(paths.root)}. Start one with \`weft run\`, or with createPeer.`
    )
  return publicFace(remote)
}
