import { z } from 'zod'
import { CODE_NAMES } from '../../../protocols/coding/code.ts'
import { ERROR_CODES } from '../../../protocols/errors.ts'
import { ENTRY_TYPES, type Entry } from '../../../protocols/format/entry.ts'
import { MAX_TIME_MS, type GetOptions, type PutOptions, type PutResult, type Transfer } from '../../contract/content.ts'
import type { PeerEvent } from '../../contract/events.ts'
import type { AuditResult, Departure, KeeperChange, KeeperList, ObjectStatus, PeerInfo, PeerStatus, Removal, RepairResult, StoredObject } from '../../contract/results.ts'

const count = z.int().min(0)
const texts = z.array(z.string())
export const reference = z.string().max(16_384)
const code = z.object({ name: z.string(), n: count, k: count, d: count })
const health = z.enum(['healthy', 'degraded', 'lost'])
const condition = { health, unreachable: z.literal(true).optional() }
const standing = z.enum(['good', 'suspect', 'banned'])
const path = z.enum(['direct', 'relayed', 'decoded'])
const outcome = z.enum(['ok', 'offline', 'lost', 'stale', 'lied'])

export const failure = z.object({ error: z.object({ code: z.enum(ERROR_CODES), message: z.string() }) })

export const entryHead = z.object({ path: z.string(), type: z.enum(ENTRY_TYPES), mode: count, mtimeMs: z.number().min(-MAX_TIME_MS).max(MAX_TIME_MS).nullable(), target: z.string().optional() })
export const entry: z.ZodType<Entry> = entryHead.extend({ size: count })

export const putOptions = z.strictObject({
  name: z.string(),
  code: z.enum(CODE_NAMES),
  n: count,
  k: count,
  d: count,
  alpha: count,
  hashTable: z.boolean(),
  systematic: z.boolean(),
  secrecy: count,
  repairTaps: count,
  liars: count,
  allocation: z.array(count).max(1024)
}).partial() satisfies z.ZodType<Omit<PutOptions, keyof Transfer>>

export const putHead = z.strictObject({ name: z.string(), size: count.optional(), repeatable: z.boolean().optional(), options: putOptions.optional() })

export const putResult: z.ZodType<PutResult> = z.object({
  id: z.string(),
  size: count,
  storedBytes: count,
  code,
  holders: texts,
  survives: count,
  repeated: z.boolean(),
  warnings: texts
})

export const getRequest = z.strictObject({
  reference,
  range: z.strictObject({ start: count, end: count }).partial().optional(),
  checkAll: z.boolean().optional(),
  tolerate: count.optional()
}) satisfies z.ZodType<Omit<GetOptions, keyof Transfer>>

const slots = z.array(z.object({ slot: count, peer: z.string(), generation: count, outcome }))
const objectFields = z.object({ id: z.string(), size: count, ...condition, code, slots })
export const objectStatus: z.ZodType<ObjectStatus> = objectFields
export const storedObject: z.ZodType<StoredObject> = objectFields.extend({ name: z.string(), storedAt: count })
export const removal: z.ZodType<Removal> = z.object({ id: z.string(), pending: texts })

const objectRef = z.object({ id: z.string().nullable(), locator: z.string() })
export const auditResult: z.ZodType<AuditResult> = z.object({ objects: z.array(objectRef.extend({ ...condition, slots })), networkBytes: count })

export const repairResult: z.ZodType<RepairResult> = z.object({
  repaired: z.array(objectRef.extend({ slot: count, peer: z.string(), path })),
  waiting: z.array(objectRef.extend({ slot: count, peer: z.string(), until: count })),
  failed: z.array(objectRef.extend({ slot: count, reason: z.string() })),
  liars: texts,
  networkBytes: count,
  keeperBytes: count
})

const keptObjects = z.object({ member: z.string(), peer: z.string().nullable(), objects: count })
export const keeperList: z.ZodType<KeeperList> = z.object({ keepers: z.array(keptObjects.extend({ future: z.boolean() })), keeping: z.array(keptObjects) })
export const keeperChange: z.ZodType<KeeperChange> = z.object({ peer: z.string(), objects: count, waiting: count.optional(), unreached: texts })
export const departure: z.ZodType<Departure> = z.object({ handedOn: count, remaining: count, owners: texts })

export const peerInfo: z.ZodType<PeerInfo> = z.object({
  peer: z.string(),
  member: z.string(),
  online: z.boolean(),
  standing, reasons: texts
})

export const peerStatus: z.ZodType<PeerStatus> = z.object({
  peer: z.string(),
  member: z.string(),
  role: z.enum(['steward', 'member', 'reader']),
  swarm: z.string(),
  swarmName: z.string(),
  online: z.boolean(),
  peersOnline: count,
  peersKnown: count,
  addresses: texts,
  reachable: z.enum(['direct', 'relayed', 'unreachable', 'unknown']),
  advice: z.string().nullable(),
  objects: z.record(health, count).nullable(),
  shares: count,
  usedBytes: count,
  capacityBytes: count,
  streams: count,
  bytesIn: count,
  bytesOut: count,
  api: z.string().nullable(),
  gateway: z.string().nullable(),
  problems: texts
})

export const eventsRequest = z.strictObject({ recent: z.boolean().optional() })

export const peerEvent: z.ZodType<PeerEvent> = z.discriminatedUnion('type', [
  z.object({ type: z.literal('peer'), peer: z.string(), online: z.boolean() }),
  z.object({ type: z.literal('standing'), member: z.string(), standing, reasons: texts }),
  z.object({ type: z.literal('stored'), id: z.string(), name: z.string(), size: count }),
  z.object({ type: z.literal('removed'), id: z.string() }),
  z.object({ type: z.literal('lie'), locator: z.string(), peer: z.string(), kind: z.enum(['read', 'audit', 'repair']) }),
  objectRef.extend({ type: z.literal('audited'), ...condition }),
  objectRef.extend({ type: z.literal('repairing'), slots: z.array(count) }),
  objectRef.extend({ type: z.literal('repaired'), slot: count, peer: z.string(), path }),
  objectRef.extend({ type: z.literal('repair-failed'), slots: z.array(count), reason: z.string() })
]).and(z.object({ at: count }))
