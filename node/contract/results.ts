import type { Role } from '../../protocols/format/invite.ts'

/** Every slot is in order; at least k are; or fewer are, at least for now. */
export type Health = 'healthy' | 'degraded' | 'lost'

export interface Condition {
  health: Health
  /** Present beside `lost` if members that did not answer may have the missing shares. */
  unreachable?: true
}

export type Outcome = 'ok' | 'offline' | 'lost' | 'stale' | 'lied'
export type Standing = 'good' | 'suspect' | 'banned'
/** Whether other peers can dial this one: at its own address, through a member that relays, or not at all. */
export type Reachability = 'direct' | 'relayed' | 'unreachable' | 'unknown'

export interface PeerStatus {
  peer: string
  member: string
  role: Role | 'steward'
  swarm: string
  swarmName: string
  /** False when the peer was started only to answer one command. */
  online: boolean
  peersOnline: number
  peersKnown: number
  addresses: string[]
  reachable: Reachability
  /** What would make this peer easier to reach, if anything. */
  advice: string | null
  /** The objects that this peer looks after, as of the keeper's last pass. */
  objects: Record<Health, number> | null
  shares: number
  usedBytes: number
  capacityBytes: number
  /** Requests to and from other peers that are under way. */
  streams: number
  bytesIn: number
  bytesOut: number
  api: string | null
  gateway: string | null
  /** What needs the operator's attention, and what to do about it. */
  problems: string[]
}

export interface SlotStatus {
  slot: number
  peer: string
  generation: number
  outcome: Outcome
}

export interface ObjectStatus extends Condition {
  id: string
  size: number
  code: { name: string, n: number, k: number, d: number }
  slots: SlotStatus[]
}

export interface StoredObject extends ObjectStatus {
  name: string
  /** Milliseconds since 1970. */
  storedAt: number
}

export interface PeerInfo {
  peer: string
  member: string
  online: boolean
  standing: Standing
  /** Why the standing is not good. */
  reasons: string[]
}

export interface Removal {
  id: string
  /** Holders that could not be reached. They are told when they return. */
  pending: string[]
}

/** A keeper knows another member's object only by its locator. */
export interface ObjectRef {
  id: string | null
  locator: string
}

export interface AuditOptions {
  /** Challenge every block, not a sample. */
  full?: boolean
}

export interface AuditResult {
  objects: Array<ObjectRef & Condition & { slots: SlotStatus[] }>
  networkBytes: number
}

export interface RepairOptions {
  /** Skip the grace period for offline holders. */
  now?: boolean
  /** Pull the helpers' streams through this peer and check each, to name one that lies. */
  relay?: boolean
  /** For `mbr` and `msr`: use d + 2·tolerate helpers, so that the newcomer corrects that many liars. */
  tolerate?: number
}

export type RepairPath = 'direct' | 'relayed' | 'decoded'

export interface RepairResult {
  /** `peer` is the newcomer. */
  repaired: Array<ObjectRef & { slot: number, peer: string, path: RepairPath }>
  /** Offline slots, each with the time at which its grace period ends. */
  waiting: Array<ObjectRef & { slot: number, peer: string, until: number }>
  failed: Array<ObjectRef & { slot: number, reason: string }>
  liars: string[]
  /** Between all peers, audits included. */
  networkBytes: number
  /** The part that crossed this peer's link. */
  keeperBytes: number
}

export interface KeeperChange {
  peer: string
  /** How many objects changed. */
  objects: number
  /** Present if some objects are unreachable: their keepers change when they can be reached again. */
  waiting?: number
  /** Peers that could not be told yet, and a keeper that declined. */
  unreached: string[]
}

export interface KeeperList {
  /** Who keeps my objects. With `future`, also those that I store later. */
  keepers: Array<{ member: string, peer: string | null, objects: number, future: boolean }>
  /** Whose objects I keep. */
  keeping: Array<{ member: string, peer: string | null, objects: number }>
}

export interface Departure {
  handedOn: number
  /** Shares still here, and the members that own them. */
  remaining: number
  owners: string[]
}
