import { readFile } from 'node:fs/promises'
import type { FastifyInstance } from 'fastify'
import { LRUCache } from 'lru-cache'
import { z } from 'zod'
import type { Random } from '../../protocols/coding/random.ts'
import { WeftError } from '../../protocols/errors.ts'
import { toHex } from '../../protocols/format/bytes.ts'
import { parseInput } from './common/replies.ts'

const TICKET_MS = 10 * 60_000
const TYPES: Record<string, string> = {
  html: 'text/html',
  css: 'text/css',
  js: 'text/javascript',
  svg: 'image/svg+xml'
}
const POLICY =
  "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; base-uri 'none'; " +
  "form-action 'none'; frame-ancestors 'none'"

/**
 * Serves the dashboard, and returns a function that makes a link to it. The link carries a ticket that works once,
 * and not the token, because a browser's command line and history are no place for that.
 */
export function dashboardRoutes(app: FastifyInstance, api: string, token: string, random: Random): () => string {
  const tickets = new LRUCache<string, true>({ max: 64, ttl: TICKET_MS })
  app.post('/session', async request => {
    const { ticket } = parseInput(z.object({ ticket: z.string() }), request.body)
    if (tickets.has(ticket) && tickets.delete(ticket)) return { token }
    throw new WeftError('not-allowed', 'This link has been used, or has expired. Run `weft ui` again.')
  })
  for (const path of ['/', '/ui/:name']) {
    app.get<{ Params: { name?: string } }>(path, async ({ params: { name = 'index.html' } }, reply) => {
      const type = TYPES[/^[\w-]+\.(\w+)$/.exec(name)?.[1] ?? '']
      const file =
        typeof type === 'string'
          ? await readFile(new URL(`dashboard/${name}`, import.meta.url)).catch(() => undefined)
          : undefined
      if (file === undefined) throw new WeftError('not-found', 'There is no such file.')
      return await reply.type(`${type}; charset=utf-8`).header('content-security-policy', POLICY).send(file)
    })
  }
  return () => {
    const ticket = toHex(random(16))
    tickets.set(ticket, true)
    return `${api}/#${ticket}`
  }
}
