// An answer that lists thousands of things is sent in pieces, so that its JSON is never in memory at once.
import { Readable } from 'node:stream'
import type { FastifyReply } from 'fastify'

const ITEMS_PER_PIECE = 64
const LONG_ITEMS = 1024

function isLong(value: unknown): value is unknown[] {
  return Array.isArray(value) && value.length >= LONG_ITEMS
}

function* listPieces(list: readonly unknown[]): Generator<string> {
  for (let at = 0; at < list.length; at += ITEMS_PER_PIECE)
    yield (at === 0 ? '[' : ',') + JSON.stringify(list.slice(at, at + ITEMS_PER_PIECE)).slice(1, -1)
  yield ']'
}

function* pieces(fields: ReadonlyArray<[string, unknown]>): Generator<string> {
  for (const [i, [name, value]] of fields.entries()) {
    yield `${i === 0 ? '{' : ','}${JSON.stringify(name)}:`
    yield* isLong(value) ? listPieces(value) : [JSON.stringify(value)]
  }
  yield '}'
}

/** `answer` is a JSON object. */
export async function sendAnswer(reply: FastifyReply, answer: unknown): Promise<unknown> {
  const fields = Object.entries(answer ?? {}).filter(([, value]) => value !== undefined)
  if (!fields.some(([, value]) => isLong(value))) return answer
  return await reply.type('application/json; charset=utf-8').send(Readable.from(pieces(fields), { highWaterMark: 1 }))
}
