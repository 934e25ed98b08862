import { setTimeout as sleep } from 'node:timers/promises'
import { fastify, type FastifyError } from 'fastify'
import { messageOf, toWeftError, WeftError } from '../../protocols/errors.ts'
import { toHex } from '../../protocols/format/bytes.ts'
import type { Environment } from '../base/environment.ts'
import type { Weft } from '../contract/weft.ts'
import type { Config } from '../repo/config.ts'
import type { RepoPaths } from '../repo/paths.ts'
import { claimPort } from '../repo/ports.ts'
import { controlApi } from './control-api.ts'
import { failureOf, statusFor } from './replies.ts'

const HOST = '127.0.0.1'
const MAX_JSON_BYTES = 64 * 1024
const MAX_CONNECTIONS = 512
/** A command may make several calls, so the API counts as idle only after this long without one. */
const IDLE_MS = 500

export interface Server {
  api: string
  token: string
  idle: (signal: AbortSignal) => Promise<void>
  close: () => Promise<void>
}

/** Serves the control API on loopback. Requests are not logged: their bodies hold content IDs. */
export async function startServer (weft: Weft, paths: RepoPaths, config: Config, { random, log }: Environment): Promise<Server> {
  const port = await claimPort(paths, 'api', HOST, config.apiPort, 'apiPort', random)
  const token = toHex(random(32))
  const app = fastify({ bodyLimit: MAX_JSON_BYTES, forceCloseConnections: true })
  app.server.maxConnections = MAX_CONNECTIONS
  let active = 0
  let lastActiveAt = -Infinity

  // A web page can send requests to loopback, and by DNS rebinding can read the answers.
  app.addHook('onRequest', async (request, reply) => {
    const { host = '', origin } = request.headers
    if (!/^(127\.0\.0\.1|localhost|\[::1\])(:\d+)?$/i.test(host) || (origin ?? `http://${host}`) !== `http://${host}`) {
      throw new WeftError('not-allowed', 'The control API answers only this machine\'s own programs, at 127.0.0.1.')
    }
    active++
    reply.raw.once('close', () => {
      active--
      lastActiveAt = performance.now()
    })
  })
  app.setErrorHandler(async (error: FastifyError, _request, reply) => {
    const status = error.statusCode !== undefined && error.statusCode < 500 ? error.statusCode : undefined
    const known = status === undefined ? toWeftError(error) : new WeftError('usage', error.message)
    if (known.code === 'internal') log.error({ error: messageOf(known.cause) }, 'a request failed')
    await reply.code(status ?? statusFor(known)).type('application/json').send(failureOf(known))
  })
  app.setNotFoundHandler(() => { throw new WeftError('not-found', 'There is no such route.') })
  await app.register(async api => { controlApi(api, weft, token) }, { prefix: '/api/v1' })
  await app.listen({ host: HOST, port })

  return {
    api: `http://${HOST}:${port}`,
    token,
    async idle (signal) {
      while (!signal.aborted && (active > 0 || performance.now() - lastActiveAt < IDLE_MS)) await sleep(50)
    },
    close: async () => { await app.close() }
  }
}
