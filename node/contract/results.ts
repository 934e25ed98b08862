// What operations answer. Each schema gives the type, and the control API's description.
// The command line imports only types from here, and so starts without loading zod.
import { z } from 'zod'
import { ENTRY_TYPES, type Entry } from '../../protocols/format/entry.ts'
import { MAX_TIME_MS } from './content.ts'

export const count = z.int().min(0)
export const flag = z.boolean()
export const text = z.string()
export const texts = z.array(text)
/** A content ID with or without a path, or the name of a member. */
export const reference = text.max(16_384)
export const nothing = z.void()
export const code = z.object({ name: text, n: count, k: count, d: count })

export const entryHead = z.object({
  path: text,
  type: z.enum(ENTRY_TYPES),
  mode: count,
  mtimeMs: z.number().min(-MAX_TIME_MS).max(MAX_TIME_MS).nullable(),
  target: text.optional()
})
export const entry: z.ZodType<Entry> = entryHead.extend({ size: count })

/** Every slot is in order; at least k are; or fewer are, at least for now. */
export type Health = z.infer<typeof health>
export const health = z.enum(['healthy', 'degraded', 'lost'])

export type Condition = z.infer<typeof condition>
export const condition = z.object({
  health,
  /** Present beside `lost` if members that did not answer may have the missing shares. */
  unreachable: z.literal(true).optional()
})

export type Outcome = z.infer<typeof outcome>
const outcome = z.enum(['ok', 'offline', 'lost', 'stale', 'lied'])

export type Standing = z.infer<typeof standing>
export const standing = z.enum(['good', 'suspect', 'banned'])

/** Whether other peers can dial this one: at its own address, through a member that relays, or not at all. */
export type Reachability = z.infer<typeof reachability>
const reachability = z.enum(['direct', 'relayed', 'unreachable', 'unknown'])

export type PeerStatus = z.infer<typeof peerStatus>
export const peerStatus = z.object({
  peer: text,
  member: text,
  role: z.enum(['steward', 'member', 'reader']),
  swarm: text,
  swarmName: text,
  /** False when the peer was started only to answer one command. */
  online: flag,
  peersOnline: count,
  peersKnown: count,
  addresses: texts,
  reachable: reachability,
  /** What would make this peer easier to reach, if anything. */
  advice: text.nullable(),
  /** The objects that this peer looks after, as of the keeper's last pass. */
  objects: z.record(health, count).nullable(),
  shares: count,
  usedBytes: count,
  capacityBytes: count,
  /** Requests to and from other peers that are under way. */
  streams: count,
  bytesIn: count,
  bytesOut: count,
  api: text.nullable(),
  gateway: text.nullable(),
  /** What needs the operator's attention, and what to do about it. */
  problems: texts
})

export type SlotStatus = z.infer<typeof slotStatus>
const slotStatus = z.object({ slot: count, peer: text, generation: count, outcome })

export type ObjectStatus = z.infer<typeof objectStatus>
export const objectStatus = z.object({ id: text, size: count, ...condition.shape, code, slots: z.array(slotStatus) })

export type StoredObject = z.infer<typeof storedObject>
export const storedObject = objectStatus.extend({
  name: text,
  /** Milliseconds since 1970. */
  storedAt: count
})

export type PeerInfo = z.infer<typeof peerInfo>
export const peerInfo = z.object({
  peer: text,
  member: text,
  online: flag,
  standing,
  /** Why the standing is not good. */
  reasons: texts
})

export type Removal = z.infer<typeof removal>
export const removal = z.object({
  id: text,
  /** Holders that could not be reached. They are told when they return. */
  pending: texts
})

/** A keeper knows another member's object only by its locator. */
export type ObjectRef = z.infer<typeof objectRef>
export const objectRef = z.object({ id: text.nullable(), locator: text })

export type AuditResult = z.infer<typeof auditResult>
export const auditResult = z.object({
  objects: z.array(objectRef.extend({ ...condition.shape, slots: z.array(slotStatus) })),
  networkBytes: count
})

export type RepairPath = z.infer<typeof repairPath>
export const repairPath = z.enum(['direct', 'relayed', 'decoded'])

export type RepairResult = z.infer<typeof repairResult>
export const repairResult = z.object({
  /** `peer` is the newcomer. */
  repaired: z.array(objectRef.extend({ slot: count, peer: text, path: repairPath })),
  /** Offline slots, each with the time at which its grace period ends. */
  waiting: z.array(objectRef.extend({ slot: count, peer: text, until: count })),
  failed: z.array(objectRef.extend({ slot: count, reason: text })),
  liars: texts,
  /** Between all peers, audits included. */
  networkBytes: count,
  /** The part that crossed this peer's link. */
  keeperBytes: count
})

export type KeeperChange = z.infer<typeof keeperChange>
export const keeperChange = z.object({
  peer: text,
  /** How many objects changed. */
  objects: count,
  /** Present if some objects are unreachable: their keepers change when they can be reached again. */
  waiting: count.optional(),
  /** Peers that could not be told yet, and a keeper that declined. */
  unreached: texts
})

const keptObjects = z.object({ member: text, peer: text.nullable(), objects: count })

export type KeeperList = z.infer<typeof keeperList>
export const keeperList = z.object({
  /** Who keeps my objects. With `future`, also those that I store later. */
  keepers: z.array(keptObjects.extend({ future: flag })),
  /** Whose objects I keep. */
  keeping: z.array(keptObjects)
})

export type Departure = z.infer<typeof departure>
export const departure = z.object({
  handedOn: count,
  /** Shares still here, and the members that own them. */
  remaining: count,
  owners: texts
})
