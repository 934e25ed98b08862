// The command line loads this file and no more to talk to a running peer, so it imports nothing heavy.
import { request, type ClientRequest, type IncomingMessage } from 'node:http'
import { connect, type Socket } from 'node:net'
import { messageOf, WeftError, type ErrorCode } from '../../../protocols/errors.ts'
import { concat } from '../../base/byte-reader.ts'
import { ignore } from '../../base/environment.ts'
import { inUtc } from '../../base/moments.ts'
import { localZone } from '../../base/time-zones.ts'
import { guarded, toDownload, asSource, withProgress } from '../../contract/adapters.ts'
import type {
  Cancellable,
  ContentEntry,
  Download,
  DownloadInfo,
  GetOptions,
  Progress,
  PutOptions,
  PutResult,
  ReadReport,
  Source
} from '../../contract/content.ts'
import { resultFromAnswer, type Call, type Declaration } from '../../contract/declaration.ts'
import type { PeerEvent } from '../../contract/events.ts'
import { OPERATIONS, plainMethods, type OperationName } from '../../contract/operations.ts'
import { WithPlainMethods, type Weft } from '../../contract/weft.ts'
import { ENTRY_STREAM_TYPE, entryFrames, EntryStreamReader, jsonFrame } from './entry-stream.ts'
import { fromLines, JSON_LINES_TYPE } from './json-lines.ts'

/** Marks the calls of the command that started a peer, which says by other means when it is done. */
export const STARTER_HEADER = 'weft-starter'

const READ_BUFFER = Buffer.allocUnsafe(1024 * 1024)

function remoteError(error: unknown): WeftError {
  const { code = 'internal', message = 'The peer gave an answer that makes no sense.' } = (error ?? {}) as {
    code?: ErrorCode
    message?: string
  }
  return new WeftError(code, message)
}

function explain(error: unknown, signal: AbortSignal | undefined): WeftError {
  if (signal?.aborted === true) return new WeftError('aborted', 'The operation was cancelled.', { cause: error })
  if (error instanceof WeftError) return error
  return new WeftError(
    'peer-gone',
    `The running peer stopped answering (${messageOf(error)}).\nCheck that it is running, and try again.`,
    { cause: error }
  )
}

/** Node reads a socket 64 KiB at a time, each into a new buffer. The HTTP parser copies what it keeps, so one will do. */
function connectTo({ hostname, port }: URL): Socket {
  const socket: Socket = connect({
    host: hostname.replace(/^\[|\]$/g, ''),
    port: Number(port || 80),
    noDelay: true,
    onread: {
      buffer: READ_BUFFER,
      callback(length) {
        socket.emit('data', READ_BUFFER.subarray(0, length))
        return true
      }
    }
  })
  // No agent keeps it for another request.
  return socket.on('free', () => socket.destroy())
}

async function jsonOf<T>(response: IncomingMessage): Promise<T> {
  return JSON.parse((await concat(response)).toString()) as T
}

async function write(outgoing: ClientRequest, chunks: AsyncIterable<Uint8Array>): Promise<void> {
  for await (const chunk of chunks) {
    if (outgoing.destroyed) return
    if (outgoing.write(chunk)) continue
    await new Promise<void>(resolve => {
      const wake = (): void => {
        outgoing.off('drain', wake).off('close', wake)
        resolve()
      }
      outgoing.on('drain', wake).on('close', wake)
    })
  }
  outgoing.end()
}

async function* eventsIn(pending: Promise<IncomingMessage>): AsyncGenerator<PeerEvent> {
  const response = await pending
  try {
    yield* fromLines<PeerEvent>(response.setEncoding('utf8'))
  } catch {
    // The peer has stopped, or the caller has had enough. Either way the events are over.
  }
}

type Answer = Record<string, unknown>

async function answerAfterProgress(
  response: IncomingMessage,
  onProgress: (progress: Progress) => void
): Promise<Answer> {
  for await (const { progress, result, error } of fromLines<{ progress?: Progress; result?: Answer; error?: unknown }>(
    response.setEncoding('utf8')
  )) {
    if (result !== undefined) return result
    if (progress === undefined) throw remoteError(error)
    onProgress(progress)
  }
  throw new Error('the answer was cut short')
}

/** The peer may run in another time zone than its caller. */
function asMeantHere(input: Record<string, unknown>): Record<string, unknown> {
  return {
    ...input,
    ...(typeof input.at === 'string' && { at: inUtc(input.at) }),
    ...('timeZone' in input && { timeZone: input.timeZone ?? localZone() })
  }
}

/** A peer in another process, through its control API. */
export class RemotePeer extends WithPlainMethods implements Weft {
  readonly #api: string
  readonly #headers: Record<string, string>

  constructor(api: string, token: string, { starter = false } = {}) {
    super(plainMethods(async (name, call) => await this.#perform(name, call)))
    this.#api = api
    this.#headers = { authorization: `Bearer ${token}`, ...(starter ? { [STARTER_HEADER]: '1' } : {}) }
  }

  async put(
    content: Uint8Array | AsyncIterable<Uint8Array> | Source,
    { signal, onProgress, name, ...options }: PutOptions = {}
  ): Promise<PutResult> {
    const source = asSource(content, name)
    async function* body(repeatable?: boolean): AsyncGenerator<Uint8Array> {
      yield jsonFrame({ name: source.name, size: source.size, repeatable, options })
      yield* entryFrames(withProgress(source.entries(), source.size, onProgress))
      yield jsonFrame({ end: true })
    }
    const send = async (repeatable?: boolean): Promise<PutResult> =>
      await this.#post('objects/put', body(repeatable), signal, jsonOf<PutResult>)
    return await send(source.repeatable).catch(async (error: WeftError) => {
      if (error.code !== 'send-again') throw error
      return await send()
    })
  }

  async get(reference: string, { signal, onProgress, ...options }: GetOptions = {}): Promise<Download> {
    return await this.#post('objects/get', asMeantHere({ reference, ...options }), signal, async response => {
      const stream = new EntryStreamReader(response, () => new Error('the download was cut short'), remoteError)
      const info = (await stream.json()) as unknown as DownloadInfo
      let report: ReadReport = { fetchedBytes: 0, liars: [], method: 'none', stale: [] }
      const entries = stream.entries(
        entry => entry as ContentEntry,
        tail => {
          report = tail as unknown as ReadReport
        }
      )
      return toDownload(
        {
          info,
          entries: guarded(entries, error => explain(error, signal)),
          report: () => report,
          close: () => response.destroy()
        },
        onProgress,
        (other, changed) => this.get(other, { ...options, signal, ...changed })
      )
    })
  }

  events({ signal, recent }: Cancellable & { recent?: boolean } = {}): AsyncIterable<PeerEvent> {
    const response = this.#post('events', { recent }, signal, async answer => answer)
    response.catch(ignore)
    return eventsIn(response)
  }

  async dashboardLink(): Promise<string> {
    return (await this.#post('dashboard', {}, undefined, jsonOf<{ url: string }>)).url
  }

  async #perform(name: OperationName, call: Call): Promise<unknown> {
    const { signal, onProgress } = call
    const input = asMeantHere(call.input)
    const declaration: Declaration = OPERATIONS[name]
    const answer =
      declaration.reportsProgress === true && onProgress !== undefined
        ? this.#post(
            declaration.route,
            input,
            signal,
            response => answerAfterProgress(response, onProgress),
            JSON_LINES_TYPE
          )
        : this.#post(declaration.route, input, signal, jsonOf<Answer>)
    return resultFromAnswer(declaration, await answer)
  }

  async #post<T>(
    route: string,
    body: object | AsyncIterable<Uint8Array>,
    signal: AbortSignal | undefined,
    read: (response: IncomingMessage) => Promise<T>,
    accept: string = '*/*'
  ): Promise<T> {
    const streamed = Symbol.asyncIterator in body
    const headers = { ...this.#headers, accept, 'content-type': streamed ? ENTRY_STREAM_TYPE : 'application/json' }
    // Keeping the connection alive lets an early refusal be read while the upload is still being sent.
    const outgoing = request(`${this.#api}/api/v1/${route}`, {
      method: 'POST',
      headers: { ...headers, connection: 'keep-alive' },
      signal,
      createConnection: () => connectTo(new URL(this.#api))
    })
    try {
      const response = await new Promise<IncomingMessage>((resolve, reject) => {
        outgoing.on('response', resolve).on('error', reject)
        if (streamed) write(outgoing, body).catch(reject)
        else outgoing.end(JSON.stringify(body))
      })
      response.on('end', () => outgoing.destroy())
      if (response.statusCode !== 200) throw remoteError((await jsonOf<{ error?: unknown }>(response)).error)
      return await read(response)
    } catch (error) {
      outgoing.destroy()
      throw explain(error, signal)
    }
  }
}
