import { once } from 'node:events'
import { createServer } from 'node:http'
import { fastify, type FastifyError, type FastifyInstance } from 'fastify'
import { messageOf, toWeftError, WeftError } from '../../protocols/errors.ts'
import { toHex } from '../../protocols/format/bytes.ts'
import { withIdsCutShort } from '../../protocols/format/content-id.ts'
import type { Environment, Log } from '../base/environment.ts'
import { MINUTE_MS } from '../base/units.ts'
import type { Weft } from '../contract/weft.ts'
import type { Config } from '../repo/config.ts'
import type { RepoPaths } from '../repo/paths.ts'
import { claimPort, hostInUrl } from '../repo/ports.ts'
import { STARTER_HEADER } from './api/client.ts'
import { controlApi } from './api/control-api.ts'
import { dashboardRoutes } from './dashboard-routes.ts'
import { metrics } from './metrics.ts'
import { inTurn, limitConnections } from './common/connections.ts'
import { failureOf, statusFor } from './common/replies.ts'
import { toOriginForm } from './common/request-target.ts'

const LOOPBACK = '127.0.0.1'
const MAX_JSON_BYTES = 64 * 1024
const MAX_CONNECTIONS = 512
/** A download that is paused for longer gives its connection up. */
const GATEWAY_SILENCE_MS = 10 * MINUTE_MS
/** A command may make several calls, so it counts as gone only after this long without one. */
const IDLE_MS = 500

export interface Server {
  url: string
  close: () => Promise<void>
}

export interface ApiServer extends Server {
  token: string
  hasGuests: () => boolean
}

/** A web page can send requests to loopback, and by DNS rebinding under a name of its own it could read the answers. */
function isLoopbackHost(host: string): boolean {
  return /^(127\.0\.0\.1|localhost|\[::1\])(:\d+)?$/i.test(host)
}

/** zod checks every request. Fastify's own schema compilers would take a tenth of a second to load. */
function noSchemas(): never {
  throw new Error('routes have no Fastify schemas')
}

function guardedApp(log: Log): FastifyInstance {
  const app = fastify({
    bodyLimit: MAX_JSON_BYTES,
    forceCloseConnections: true,
    rewriteUrl: toOriginForm,
    schemaController: { compilersFactory: { buildValidator: noSchemas, buildSerializer: noSchemas } }
  })
  app.server.maxConnections = MAX_CONNECTIONS
  app.addHook('onRequest', (request, reply, done) => inTurn(request.raw, reply.raw, done))
  app.addHook('onRequest', async (request, reply) => {
    const { host = '', origin = `http://${host}` } = request.headers
    void reply.headers({
      'cache-control': 'no-store',
      'referrer-policy': 'same-origin',
      'x-content-type-options': 'nosniff',
      'cross-origin-resource-policy': 'same-origin'
    })
    if (!isLoopbackHost(host) || origin !== `http://${host}`)
      throw new WeftError('not-allowed', "The control API answers only this machine's own programs, at 127.0.0.1.")
  })
  app.setErrorHandler(async (error: FastifyError, _request, reply) => {
    const status = error.statusCode !== undefined && error.statusCode < 500 ? error.statusCode : undefined
    const known = status === undefined ? toWeftError(error) : new WeftError('usage', error.message)
    if (known.code === 'internal') log.error({ error: messageOf(known.cause) }, 'a request failed')
    await reply
      .code(status ?? statusFor(known))
      .type('application/json')
      .send(failureOf(known))
  })
  app.setNotFoundHandler(() => {
    throw new WeftError('not-found', 'There is no such route.')
  })
  return app
}

/**
 * Serves the control API, the dashboard and the monitoring routes on loopback. Requests are not logged: they hold
 * content IDs.
 */
export async function startApi(
  weft: Weft,
  paths: RepoPaths,
  config: Config,
  { random, log }: Environment
): Promise<ApiServer> {
  const port = await claimPort(paths, 'api', LOOPBACK, config.apiPort, 'apiPort', random)
  const url = `http://${LOOPBACK}:${port}`
  const token = toHex(random(32))
  const app = guardedApp(log)
  let active = 0
  let lastActiveAt = -Infinity
  app.addHook('onRequest', async ({ raw: request }, { raw: response }) => {
    // A listener for events would keep a peer up for ever.
    if (response.destroyed || request.url?.endsWith('/events') === true || STARTER_HEADER in request.headers) return
    active++
    response.once('close', () => {
      active--
      lastActiveAt = performance.now()
    })
  })

  const scrape = metrics(weft)
  app.get(
    '/metrics',
    async (_request, reply) => await scrape().then(async ({ type, text }) => await reply.type(type).send(text))
  )
  app.get(
    '/health',
    async (_request, reply) =>
      await weft
        .status()
        .then(
          async ({ problems }) =>
            await reply
              .code(problems.length === 0 ? 200 : 503)
              .send({ ok: problems.length === 0, problems: problems.map(withIdsCutShort) })
        )
  )
  app.get('/openapi.json', async () => (await import('./api/openapi.ts')).openApi(url))
  const dashboardLink = dashboardRoutes(app, url, token, random)
  await app.register(
    async api => {
      controlApi(api, { weft, dashboardLink }, token)
    },
    { prefix: '/api/v1' }
  )
  await app.listen({ host: LOOPBACK, port })
  return {
    url,
    token,
    hasGuests: () => active > 0 || performance.now() - lastActiveAt < IDLE_MS,
    close: async () => {
      await app.close()
    }
  }
}

/** The gateway has a port of its own, so that stored content never shares an origin with the API. */
export async function startGateway(
  weft: Weft,
  paths: RepoPaths,
  config: () => Config,
  { random }: Environment
): Promise<Server> {
  const { gatewayHost: host, gatewayPort } = config()
  const port = await claimPort(paths, 'gateway', host, gatewayPort, 'gatewayPort', random)
  const { gateway } = await import('./gateway/gateway.ts')
  const acceptsHost = host === LOOPBACK || host === '::1' ? isLoopbackHost : () => true
  const serve = gateway(weft, acceptsHost, () => config().gatewayUrl)
  const server = createServer((request, response) => inTurn(request, response, () => serve(request, response)))
  limitConnections(server, MAX_CONNECTIONS)
  server.setTimeout(GATEWAY_SILENCE_MS)
  await once(server.listen(port, host), 'listening')
  return {
    url: `http://${hostInUrl(host)}:${port}`,
    async close() {
      server.close().closeAllConnections()
    }
  }
}
