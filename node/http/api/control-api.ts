import { timingSafeEqual } from 'node:crypto'
import { Readable } from 'node:stream'
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import { z } from 'zod'
import { WeftError } from '../../../protocols/errors.ts'
import { sha256 } from '../../../protocols/format/bytes.ts'
import { withoutGaps } from '../../contract/adapters.ts'
import type { ContentEntry, Download } from '../../contract/content.ts'
import { entryHead } from '../../contract/results.ts'
import type { Weft } from '../../contract/weft.ts'
import { downloadedFrames, ENTRY_STREAM_TYPE, EntryStreamReader, jsonFrame } from './entry-stream.ts'
import { failureOf, parseInput, signalFor } from '../common/replies.ts'
import { JSON_LINES_TYPE, toLines, withProgressLines } from './json-lines.ts'
import { sendAnswer } from './long-answers.ts'
import { ROUTES, type Route } from './routes.ts'
import { eventsRequest, getRequest, putHead } from './schemas.ts'

async function receivePut(weft: Weft, request: FastifyRequest, reply: FastifyReply): Promise<unknown> {
  if (request.headers['content-type'] !== ENTRY_STREAM_TYPE)
    throw new WeftError('usage', `The body must be ${ENTRY_STREAM_TYPE}.`)
  const cutShort = (): WeftError => new WeftError('usage', 'The upload ended early.')
  const stream = new EntryStreamReader(request.raw, cutShort, cutShort)
  const { options, ...source } = parseInput(putHead, await stream.json())
  let passes = 0
  const entries = (): AsyncIterable<ContentEntry> => {
    if (++passes > 1)
      throw new WeftError('send-again', 'The content is not stored yet. Send it again, without `repeatable`.')
    const parts = stream.entries(
      entry => parseInput(entryHead, entry),
      tail => {
        if (tail.end !== true) throw cutShort()
      }
    )
    return withoutGaps(parts)
  }
  return await weft.put({ ...source, entries }, { ...options, signal: signalFor(reply) })
}

async function* downloadFrames(download: Download): AsyncGenerator<Uint8Array> {
  const { id, name, type, size, totalSize, mtimeMs, resumable, path, publishedAt, at, warnings } = download
  yield jsonFrame({ id, name, type, size, totalSize, mtimeMs, resumable, path, publishedAt, at, warnings })
  try {
    yield* downloadedFrames(download)
    yield jsonFrame({
      end: true,
      fetchedBytes: download.fetchedBytes,
      liars: download.liars,
      method: download.method,
      leftOut: download.leftOut,
      stale: download.stale
    })
  } catch (error) {
    yield jsonFrame(failureOf(error))
  }
}

async function sendLines(reply: FastifyReply, values: AsyncIterable<unknown>): Promise<unknown> {
  return await reply.type(JSON_LINES_TYPE).send(Readable.from(toLines(values), { highWaterMark: 1 }))
}

async function serveRoute(weft: Weft, route: Route, request: FastifyRequest, reply: FastifyReply): Promise<unknown> {
  const call = { input: parseInput(route.request, request.body ?? {}), signal: signalFor(reply) }
  if (!route.reportsProgress || request.headers.accept !== JSON_LINES_TYPE)
    return await sendAnswer(reply, await route.serve(weft, call))
  return await sendLines(
    reply,
    withProgressLines(onProgress => route.serve(weft, { ...call, onProgress }).then(result => ({ result }), failureOf))
  )
}

/** Registers the routes under `/api/v1`. Each needs the token, which only those who can read the repo have. */
export function controlApi(
  api: FastifyInstance,
  { weft, dashboardLink }: { weft: Weft; dashboardLink: () => string },
  token: string
): void {
  const expected = sha256(Buffer.from(`Bearer ${token}`))
  api.addHook('onRequest', async (request, reply) => {
    if (timingSafeEqual(sha256(Buffer.from(request.headers.authorization ?? '')), expected)) return
    await reply
      .code(401)
      .header('www-authenticate', 'Bearer')
      .send(failureOf(new WeftError('not-allowed', "This needs the token in the repo's running.json.")))
  })
  api.addContentTypeParser(ENTRY_STREAM_TYPE, (_request, _body, done) => {
    done(null)
  })

  for (const route of ROUTES) api.post(`/${route.route}`, (request, reply) => serveRoute(weft, route, request, reply))
  api.post('/dashboard', async request => {
    parseInput(z.strictObject({}), request.body ?? {})
    return { url: dashboardLink() }
  })
  api.post('/events', async (request, reply) => {
    const events = weft.events({ ...parseInput(eventsRequest, request.body ?? {}), signal: signalFor(reply) })
    return await sendLines(reply, events)
  })
  api.post(
    '/objects/put',
    async (request, reply) =>
      await receivePut(weft, request, reply).finally(() => {
        // A browser reads the answer only when it has sent everything, so the rest of a refused upload is thrown away.
        request.raw.removeAllListeners('readable').resume()
      })
  )
  api.post('/objects/get', async (request, reply) => {
    const { reference, ...options } = parseInput(getRequest, request.body)
    const download = await weft.get(reference, { ...options, signal: signalFor(reply) })
    return await reply.type(ENTRY_STREAM_TYPE).send(Readable.from(downloadFrames(download), { highWaterMark: 1 }))
  })
}
