// One request and its answer, on the wire.
import type { IncomingMessage, ServerResponse } from 'node:http'
import { messageOf } from '../../../protocols/errors.ts'
import { toHex } from '../../../protocols/format/bytes.ts'
import type { Semaphore } from '../../base/semaphore.ts'
import { unlessAborted, within } from '../../base/waiting.ts'
import type { S3Keys } from '../../repo/s3-keys.ts'
import type { VaultContext } from '../../vaults/state/context.ts'
import { sendOrCutOff } from '../common/sending.ts'
import type { Answer, Call } from './call.ts'
import { corsHeaders, preflight, VARY } from './cors.ts'
import { S3Error, toS3Error } from './errors.ts'
import { parseRequest } from './request.ts'
import { dispatch, mayAnswerEarly } from './routes.ts'
import { authenticate } from './signature.ts'
import { PROLOGUE, xmlDocument } from './xml.ts'
import { type Environment, ignore } from '../../base/environment.ts'

/** A body must bring this many bytes within each such wait, or all that it has. */
const BODY_PACE = { ms: 20_000, bytes: 16 * 1024 }
/** Clients give up after a minute of silence. */
const KEEP_ALIVE_MS = 10_000
/** A client that is still sending sees a refusal only if its connection stays open for a moment. */
const LINGER_MS = 3000
/** A browser that follows a presigned URL must not run what it is shown. */
const GUARDS = { 'x-content-type-options': 'nosniff', 'content-security-policy': 'sandbox' }
const XML_TYPE = { 'content-type': 'application/xml' }

export interface Services extends Pick<Call, 'buckets' | 'cors' | 'places'> {
  keys: S3Keys
  operations: { run: <T>(signal: AbortSignal, work: (context: VaultContext) => Promise<T>) => Promise<T> }
}

/** Only the time spent waiting for the client counts. */
async function* bodyOf(message: IncomingMessage, response: ServerResponse): AsyncGenerator<Uint8Array> {
  if (/100-continue/i.test(message.headers.expect ?? '')) response.writeContinue()
  const chunks: AsyncIterator<Uint8Array> = message.iterator({ destroyOnReturn: false })
  let stretch = { ms: 0, bytes: 0 }
  try {
    for (;;) {
      const began = performance.now()
      const next = await within(BODY_PACE.ms - stretch.ms, undefined, signal =>
        unlessAborted(signal, chunks.next())
      ).catch(() => {
        throw message.destroyed
          ? new S3Error('IncompleteBody', 'The body ended too early.')
          : new S3Error('RequestTimeout', 'The body came too slowly.')
      })
      if (next.done === true) return
      stretch = { ms: stretch.ms + performance.now() - began, bytes: stretch.bytes + next.value.length }
      if (stretch.bytes >= BODY_PACE.bytes) stretch = { ms: 0, bytes: 0 }
      yield next.value
    }
  } finally {
    chunks.return?.().catch(ignore)
  }
}

async function send(
  response: ServerResponse,
  { status = 200, headers, xml, content }: Answer,
  reads: Semaphore
): Promise<void> {
  // A peer that stops has answered with an error, while the request's work may still end well.
  if (response.writableEnded) return
  if (response.headersSent) return void response.end(xml)
  if (xml !== undefined) {
    const text = PROLOGUE + xml
    return void response
      .writeHead(status, { ...headers, ...XML_TYPE, 'content-length': Buffer.byteLength(text) })
      .end(text)
  }
  if (content === undefined)
    return void response.writeHead(status, { ...(status === 200 && { 'content-length': 0 }), ...headers }).end()
  // What cannot be read at all gets an error, and not a broken download.
  const chunks = content[Symbol.asyncIterator]()
  const first = await chunks.next()
  response.writeHead(status, headers)
  if (first.done === true || first.value.length === headers?.['content-length']) return void response.end(first.value)
  response.write(first.value)
  await sendOrCutOff(response, { [Symbol.asyncIterator]: () => chunks }, reads)
}

function keepAlive(message: IncomingMessage, response: ServerResponse): NodeJS.Timeout {
  return setInterval(() => {
    if (!message.complete || response.writableEnded) return
    if (response.headersSent) response.write(' ')
    else response.writeHead(200, XML_TYPE).write(PROLOGUE)
  }, KEEP_ALIVE_MS)
}

async function answer(
  { keys, buckets, cors, places }: Services,
  context: VaultContext,
  message: IncomingMessage,
  response: ServerResponse
): Promise<void> {
  const request = parseRequest(message, [context.config().s3Domain, 'localhost'].filter(Boolean))
  const visit = { ...request, buckets, cors }
  if (request.method === 'OPTIONS') return await send(response, await preflight(visit), places.reads)
  for (const [name, value] of Object.entries(await corsHeaders(visit))) response.setHeader(name, value)
  const signer = authenticate(request, accessKey => keys.get(accessKey), context.now())
  const timer = mayAnswerEarly(request) ? keepAlive(message, response) : undefined
  const call = { ...request, context, signer, buckets, cors, places, raw: bodyOf(message, response) }
  await send(response, await dispatch(call).finally(() => clearInterval(timer)), places.reads)
}

/** Requests are not logged: they hold names. */
export async function exchange(
  services: Services,
  { log, random }: Environment,
  message: IncomingMessage,
  response: ServerResponse
): Promise<void> {
  const controller = new AbortController()
  const id = toHex(random(8))
  response.once('close', () => controller.abort())
  for (const [name, value] of Object.entries({ ...GUARDS, ...VARY, 'x-amz-request-id': id }))
    response.setHeader(name, value)
  try {
    await services.operations.run(controller.signal, context => answer(services, context, message, response))
  } catch (error) {
    const { code, message: text, status, headers } = toS3Error(error)
    if (code === 'InternalError') log.error({ id, error: messageOf(error) }, 'an S3 request failed')
    else if (status >= 500) log.debug({ id, code }, 'an S3 request could not be served')
    if (response.writableEnded || response.destroyed) return
    if (response.headersSent && message.method === 'GET') return void response.destroy()
    await send(
      response,
      { status, headers, xml: xmlDocument('Error', { Code: code, Message: text, RequestId: id }) },
      services.places.reads
    )
  }
  if (message.complete) return void message.resume()
  const timer = setTimeout(() => message.socket.destroy(), LINGER_MS).unref()
  message.once('end', () => clearTimeout(timer)).resume()
}
