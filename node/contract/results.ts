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
export const entry: z.ZodType<Entry> = entryHead.extend({
  size: count,
  stale: z.object({ reason: text, at: count }).optional()
})

/** Every slot is in order; at least k are; or fewer are, at least for now. */
export type Health = z.infer<typeof health>
export const health = z.enum(['healthy', 'degraded', 'lost'])

export type Condition = z.infer<typeof condition>
export const condition = z.object({
  health,
  /** Present beside `lost` if members that did not answer may have the missing shares. */
  unreachable: z.literal(true).optional()
})

/**
 * Why something cannot spare one more member: its shares are gone, lie on banned members, cannot be reached, are too few
 * without this machine's own, or are just enough.
 */
export type Risk = z.infer<typeof risk>
export const risk = z.enum(['lost', 'banned', 'unreachable', 'this-machine', 'no-margin'])

/** The verdict on an object, a version or a vault. */
export type SafetyFields = z.infer<typeof safety>
export const safety = condition.extend({
  /** How many more members it can lose now, whichever they are. */
  survives: count,
  /** Present if that is none. */
  risk: risk.optional(),
  /** The one thing that would help. Absent if all is well. */
  advice: text.optional()
})

/** The newest of a vault's worst versions. `count` is how many are in that state, itself included. */
export type WorstVersion = z.infer<typeof worstVersion>
export const worstVersion = z.object({ id: text, at: count, count, missing: flag })

export type Remedy = z.infer<typeof remedy>
const remedy = z.enum(['repair', 'wait', 'invite', 'store-again'])

/** The verdict on all that a member has kept. The fields of `safety` are absent if it is `empty` or `unknown`. */
export type OverallVerdict = z.infer<typeof overallVerdict>
const overallVerdict = safety.partial().extend({
  state: z.enum(['empty', 'unknown', 'safe', 'degraded', 'attention', ...risk.options]),
  headline: text,
  detail: text,
  /** What kind of thing the advice is. */
  remedy: remedy.optional()
})

export type BackupStatus = z.infer<typeof backupStatus>
const backupStatus = safety.extend({
  name: text,
  /** Stands for the vault in metrics. */
  tag: text,
  worst: worstVersion.optional(),
  versions: count,
  /** When a backup last succeeded, changed or not, and when the next is due. */
  checkedAt: count.nullable(),
  nextAt: count.nullable(),
  /** How many versions are held, and how many entries of the newest are stale. */
  held: count,
  stale: count
})

export type Outcome = z.infer<typeof outcome>
const outcome = z.enum(['ok', 'offline', 'lost', 'stale', 'lied'])

export type Standing = z.infer<typeof standing>
export const standing = z.enum(['good', 'suspect', 'banned'])

/** Whether other peers can dial this one: at its own address, through a member that relays, or not at all. */
export type Reachability = z.infer<typeof reachability>
const reachability = z.enum(['direct', 'relayed', 'unreachable', 'unknown'])

export type Upkeep = z.infer<typeof upkeep>
const upkeep = z.object({
  /** Who has the keys to repair my objects while this peer is off, and of how many. */
  keepers: z.array(z.object({ member: text, peer: text.nullable(), online: flag, objects: count })),
  /** My objects that have no such keeper, and those that cannot lose one more member. */
  unkept: count,
  atRisk: count,
  /** Repairs that have yet to be made. `until` is when the first will be due, or null if it is already. */
  waiting: z.array(z.object({ reason: text, objects: count, slots: count, until: count.nullable() })),
  warnings: texts
})

export type PeerStatus = z.infer<typeof peerStatus>
export const peerStatus = z.object({
  peer: text,
  member: text,
  name: text.nullable(),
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
  verdict: overallVerdict,
  /** Each of my vaults. */
  backups: z.array(backupStatus),
  /** The members whose objects this peer keeps, each with the verdict on the worst of them. */
  keeping: z.array(safety.extend({ member: text, name: text.nullable(), objects: count })),
  /** The objects that this peer looks after, but for packs of mine that nothing needs. */
  objects: z.record(health, count).nullable(),
  upkeep,
  shares: count,
  usedBytes: count,
  capacityBytes: count,
  /** Requests to and from other peers that are under way. */
  streams: count,
  bytesIn: count,
  bytesOut: count,
  api: text.nullable(),
  gateway: text.nullable(),
  /** Where S3 is being served. */
  s3: text.nullable(),
  /** Where people outside reach the gateway, if that has been set. */
  publicGateway: text.nullable(),
  /** False until `weft key save` or `weft key export` has been run on this repo. */
  keyExported: flag,
  /** What this machine is called. */
  machine: text,
  /** My machines that have the recovery key. Whoever takes one can destroy all that I store, and is never locked out. */
  keyOn: texts,
  /** What needs the operator's attention, and what to do about it. */
  problems: texts
})

export type SlotStatus = z.infer<typeof slotStatus>
const slotStatus = z.object({ slot: count, peer: text, generation: count, outcome })

export type ObjectStatus = z.infer<typeof objectStatus>
export const objectStatus = z.object({
  id: text,
  size: count,
  ...safety.shape,
  /** For a vault as a whole. */
  worst: worstVersion.optional(),
  code,
  slots: z.array(slotStatus)
})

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
  name: text.nullable(),
  /** Another peer of this member. */
  mine: flag,
  online: flag,
  state: z.enum(['online', 'offline', 'left', 'revoked']),
  /** Present if it is offline because it runs another release, or did when it was last seen. */
  release: z.enum(['older', 'newer']).optional(),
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

export type CheckedSlot = z.infer<typeof checkedSlot>
const checkedSlot = z.object({
  slot: count,
  peer: text,
  /** `unchecked`: too few others could speak for it. `disputed`: one of these is wrong. */
  outcome: z.enum([...outcome.options, 'unchecked', 'disputed']),
  /** The keeper who wrote the share, and who may be at fault in its holder's place. */
  writer: text.optional()
})

export type CheckResult = z.infer<typeof checkResult>
export const checkResult = z.object({
  id: text,
  ...safety.shape,
  /** For a vault as a whole. */
  worst: worstVersion.optional(),
  /** Holders whose shares disagree with the rest, those who own up to damage or loss, and those who were not checked. */
  liars: texts,
  damaged: texts,
  unchecked: texts,
  /** Of the object, or of a version's part that is in the worst state. */
  slots: z.array(checkedSlot),
  /** One, or a version and its packs. */
  objects: count,
  /** Besides finding the objects. */
  networkBytes: count
})

export type RepairPath = z.infer<typeof repairPath>
export const repairPath = z.enum(['direct', 'relayed', 'decoded'])

export type RepairResult = z.infer<typeof repairResult>
export const repairResult = z.object({
  /** `peer` is the newcomer. */
  repaired: z.array(objectRef.extend({ slot: count, peer: text, path: repairPath })),
  /** Offline slots, each with the time at which the wait for it ends. */
  waiting: z.array(objectRef.extend({ slot: count, peer: text, until: count })),
  failed: z.array(objectRef.extend({ slot: count, reason: text })),
  /** Present if objects were due to be stored again under another code. */
  widened: z.array(z.object({ id: text, failure: text.optional() })).optional(),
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
  /** Whose objects I keep, each with the verdict on the worst of them. */
  keeping: z.array(keptObjects.extend(safety.partial().shape))
})

export type SwarmKeeper = z.infer<typeof swarmKeeper>
export const swarmKeeper = z.object({ member: text, name: text.nullable(), peer: text.nullable(), online: flag })

export type Departure = z.infer<typeof departure>
export const departure = z.object({
  handedOn: count,
  /** Shares still here, and the members that own them. */
  remaining: count,
  owners: texts,
  /** Until when owners may want back what is in this peer's bin. Absent if that is empty. */
  binnedUntil: count.optional()
})
