import type { FastifyReply } from 'fastify'
import type { z } from 'zod'
import { toWeftError, WeftError, type ErrorCode } from '../../../protocols/errors.ts'

const STATUS_CODES: Partial<Record<ErrorCode, number>> = {
  usage: 400,
  'bad-id': 400,
  'bad-invite': 400,
  'bad-code': 400,
  'bad-config': 400,
  'is-folder': 400,
  'not-allowed': 403,
  'not-found': 404,
  'no-such-path': 404,
  'unknown-peer': 404,
  'no-such-vault': 404,
  'send-again': 409,
  'not-writer': 409,
  unconfirmed: 409,
  revoked: 410,
  'too-large': 413,
  'bad-range': 416,
  unreadable: 422,
  internal: 500,
  'bad-format': 502,
  'newer-format': 502,
  'too-many-liars': 502,
  'no-space': 507
}

/** What is not listed may work later. */
export function statusFor(error: WeftError): number {
  return STATUS_CODES[error.code] ?? 503
}

export function failureOf(error: unknown): { error: { code: ErrorCode; message: string } } {
  const { code, message } = toWeftError(error)
  return { error: { code, message } }
}

export function parseInput<T>(schema: z.ZodType<T>, value: unknown): T {
  const parsed = schema.safeParse(value)
  if (parsed.success) return parsed.data
  const { path, message } = parsed.error.issues[0]
  throw new WeftError('usage', `${path.length > 0 ? `${path.join('.')}: ` : ''}${message}`.slice(0, 300))
}

/** Aborts when the client goes away, and when the reply is over. */
export function signalFor(reply: FastifyReply): AbortSignal {
  const controller = new AbortController()
  if (reply.raw.destroyed) controller.abort()
  reply.raw.once('close', () => {
    controller.abort()
  })
  return controller.signal
}
