// The schemas of the routes that carry a stream. The others follow from the operations' declarations.
import { z } from 'zod'
import { CODE_NAMES } from '../../../protocols/coding/code.ts'
import { ERROR_CODES } from '../../../protocols/errors.ts'
import type { GetOptions, PutOptions, PutResult, Transfer } from '../../contract/content.ts'
import type { PeerEvent } from '../../contract/events.ts'
import { code, condition, count, objectRef, reference, repairPath, standing, texts } from '../../contract/results.ts'

export const failure = z.object({ error: z.object({ code: z.enum(ERROR_CODES), message: z.string() }) })

const putOptions = z
  .strictObject({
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
  })
  .partial() satisfies z.ZodType<Omit<PutOptions, keyof Transfer>>

export const putHead = z.strictObject({
  name: z.string(),
  size: count.optional(),
  repeatable: z.boolean().optional(),
  options: putOptions.optional()
})

export const putResult: z.ZodType<PutResult> = z.object({
  id: z.string(),
  size: count,
  storedBytes: count,
  code,
  holders: texts,
  survives: count,
  repeated: z.boolean(),
  hasNamesake: z.literal(true).optional(),
  warnings: texts
})

export const getRequest = z.strictObject({
  reference,
  range: z.strictObject({ start: count, end: count }).partial().optional(),
  at: reference.optional(),
  skipBytes: count.optional(),
  checkAll: z.boolean().optional(),
  tolerate: count.optional()
}) satisfies z.ZodType<Omit<GetOptions, keyof Transfer>>

export const eventsRequest = z.strictObject({ recent: z.boolean().optional() })

export const peerEvent: z.ZodType<PeerEvent> = z
  .discriminatedUnion('type', [
    z.object({ type: z.literal('peer'), peer: z.string(), online: z.boolean() }),
    z.object({ type: z.literal('standing'), member: z.string(), standing, reasons: texts }),
    z.object({ type: z.literal('stored'), id: z.string(), name: z.string(), size: count }),
    z.object({ type: z.literal('widened'), id: z.string(), slots: count }),
    objectRef.extend({ type: z.literal('keeper-caught'), member: z.string() }),
    z.object({ type: z.enum(['removed', 'restored']), id: z.string() }),
    z.object({
      type: z.literal('lie'),
      locator: z.string(),
      peer: z.string(),
      kind: z.enum(['read', 'audit', 'repair'])
    }),
    objectRef.extend({ type: z.literal('audited'), ...condition.shape }),
    objectRef.extend({ type: z.literal('repairing'), slots: z.array(count) }),
    objectRef.extend({ type: z.literal('repaired'), slot: count, peer: z.string(), path: repairPath }),
    objectRef.extend({ type: z.literal('repair-failed'), slots: z.array(count), reason: z.string() })
  ])
  .and(z.object({ at: count }))
