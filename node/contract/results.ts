import type { Role } from '../../protocols/format/invite.ts'

/** Every slot is in order; at least k are; or fewer are, at least for now. */
export type Health = 'healthy' | 'degraded' | 'lost'
export type Outcome = 'ok' | 'offline' | 'lost' | 'stale' | 'lied'
export type Standing = 'good' | 'suspect' | 'banned'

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
  shares: number
  usedBytes: number
  capacityBytes: number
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

export interface ObjectStatus {
  id: string
  size: number
  health: Health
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
