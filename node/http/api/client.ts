// The command line loads this file and no more to talk to a running peer, so it imports only types from the rest.
import { request, type ClientRequest, type IncomingMessage } from 'node:http'
import { messageOf, WeftError, type ErrorCode } from '../../../protocols/errors.ts'
import type { Entry } from '../../../protocols/format/entry.ts'
import { concat } from '../../base/byte-reader.ts'
import { ignore } from '../../base/environment.ts'
import { guarded, toDownload, toSource, withProgress } from '../../contract/adapters.ts'
import type { Cancellable, ContentEntry, Download, DownloadInfo, GetOptions, PutOptions, PutResult, ReadReport, Source } from '../../contract/content.ts'
import type { PeerEvent } from '../../contract/events.ts'
import type { AuditOptions, AuditResult, Departure, KeeperChange, KeeperList, ObjectStatus, PeerInfo, PeerStatus, Removal, RepairOptions, RepairResult, StoredObject } from '../../contract/results.ts'
import type { Weft } from '../../contract/weft.ts'
import type { CallName, InputOf, OutputOf } from './calls.ts'
import { ENTRY_STREAM_TYPE, entryFrames, EntryStreamReader, jsonFrame } from './entry-stream.ts'

/** Marks the calls of the command that started a peer, which says by other means when it is done. */
export const STARTER_HEADER = 'weft-starter'

function remoteError (error: unknown): WeftError {
  const { code = 'internal', message = 'The peer gave an answer that makes no sense.' } = (error ?? {}) as { code?: ErrorCode, message?: string }
  return new WeftError(code, message)
}

function explain (error: unknown, signal: AbortSignal | undefined): WeftError {
  if (signal?.aborted === true) return new WeftError('aborted', 'The operation was cancelled.', { cause: error })
  if (error instanceof WeftError) return error
  return new WeftError('peer-gone', `The running peer stopped answering (${messageOf(error)}).\nCheck that it is running, and try again.`, { cause: error })
}

async function jsonOf<T> (response: IncomingMessage): Promise<T> {
  return JSON.parse((await concat(response)).toString()) as T
}

async function write (outgoing: ClientRequest, chunks: AsyncIterable<Uint8Array>): Promise<void> {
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

async function * eventsIn (pending: Promise<IncomingMessage>): AsyncGenerator<PeerEvent> {
  const response = await pending
  let rest = ''
  try {
    for await (const text of response.setEncoding('utf8') as AsyncIterable<string>) {
      const lines = (rest + text).split('\n')
      rest = lines.pop() ?? ''
      yield * lines.filter(line => line !== '').map(line => JSON.parse(line) as PeerEvent)
    }
  } catch {
    // The peer has stopped, or the caller has had enough. Either way the events are over.
  }
}

/** A peer in another process, through its control API. */
export class RemotePeer implements Weft {
  readonly #api: string
  readonly #headers: Record<string, string>

  constructor (api: string, token: string, { starter = false } = {}) {
    this.#api = api
    this.#headers = { authorization: `Bearer ${token}`, ...starter ? { [STARTER_HEADER]: '1' } : {} }
  }

  async put (content: Uint8Array | AsyncIterable<Uint8Array> | Source, { signal, onProgress, name, ...options }: PutOptions = {}): Promise<PutResult> {
    const source = toSource(content, name)
    async function * body (repeatable?: boolean): AsyncGenerator<Uint8Array> {
      yield jsonFrame({ name: source.name, size: source.size, repeatable, options })
      yield * entryFrames(withProgress(source.entries(), source.size, onProgress))
      yield jsonFrame({ end: true })
    }
    const send = async (repeatable?: boolean): Promise<PutResult> => await this.#post('objects/put', body(repeatable), signal, jsonOf<PutResult>)
    return await send(source.repeatable).catch(async (error: WeftError) => {
      if (error.code !== 'send-again') throw error
      return await send()
    })
  }

  async get (reference: string, { signal, onProgress, ...options }: GetOptions = {}): Promise<Download> {
    return await this.#post('objects/get', { reference, ...options }, signal, async response => {
      const stream = new EntryStreamReader(response, () => new Error('the download was cut short'), remoteError)
      const info = await stream.json() as unknown as DownloadInfo
      let report: ReadReport = { fetchedBytes: 0, liars: [], method: 'none' }
      const entries = stream.entries(entry => entry as ContentEntry, tail => { report = tail as unknown as ReadReport })
      return toDownload({ info, entries: guarded(entries, error => explain(error, signal)), report: () => report, close: () => response.destroy() }, onProgress)
    })
  }

  async entries (reference: string, { signal, recursive }: Cancellable & { recursive?: boolean } = {}): Promise<Entry[]> {
    return (await this.#call('objects/entries', { reference, recursive }, signal)).entries
  }

  async list ({ signal }: Cancellable = {}): Promise<StoredObject[]> {
    return (await this.#call('objects', {}, signal)).objects
  }

  async remove (id: string, { signal }: Cancellable = {}): Promise<Removal> {
    return await this.#call('objects/remove', { id }, signal)
  }

  async objectStatus (id: string, { signal }: Cancellable = {}): Promise<ObjectStatus> {
    return await this.#call('objects/status', { id }, signal)
  }

  async audit (id?: string, { signal, ...options }: AuditOptions & Cancellable = {}): Promise<AuditResult> {
    return await this.#call('objects/audit', { id, ...options }, signal)
  }

  async repair (id?: string, { signal, ...options }: RepairOptions & Cancellable = {}): Promise<RepairResult> {
    return await this.#call('objects/repair', { id, ...options }, signal)
  }

  async addKeeper (who: string, id?: string, { signal }: Cancellable = {}): Promise<KeeperChange> {
    return await this.#call('keepers/add', { who, id }, signal)
  }

  async removeKeeper (who: string, id?: string, { signal }: Cancellable = {}): Promise<KeeperChange> {
    return await this.#call('keepers/remove', { who, id }, signal)
  }

  async keepers (): Promise<KeeperList> {
    return await this.#call('keepers', {})
  }

  async leave ({ signal }: Cancellable = {}): Promise<Departure> {
    return await this.#call('leave', {}, signal)
  }

  events ({ signal, recent }: Cancellable & { recent?: boolean } = {}): AsyncIterable<PeerEvent> {
    const response = this.#post('events', { recent }, signal, async answer => answer)
    response.catch(ignore)
    return eventsIn(response)
  }

  async dashboardLink (): Promise<string> {
    return (await this.#call('dashboard', {})).url
  }

  async status ({ signal }: Cancellable = {}): Promise<PeerStatus> {
    return await this.#call('status', {}, signal)
  }

  async peers (): Promise<PeerInfo[]> {
    return (await this.#call('peers', {})).peers
  }

  async pardon (who: string): Promise<void> {
    await this.#call('peers/pardon', { who })
  }

  async invite (options: { reader?: boolean } = {}): Promise<string> {
    return (await this.#call('swarm/invite', options)).invite
  }

  async revoke (who: string): Promise<void> {
    await this.#call('swarm/revoke', { who })
  }

  async appoint (who: string): Promise<void> {
    await this.#call('swarm/appoint', { who })
  }

  async reload (): Promise<void> {
    await this.#call('config/reload', {})
  }

  async #call<Name extends CallName> (name: Name, input: InputOf<Name>, signal?: AbortSignal): Promise<OutputOf<Name>> {
    return await this.#post(name, input, signal, jsonOf<OutputOf<Name>>)
  }

  async #post<T> (route: string, body: object | AsyncIterable<Uint8Array>, signal: AbortSignal | undefined, read: (response: IncomingMessage) => Promise<T>): Promise<T> {
    const streamed = Symbol.asyncIterator in body
    const headers = { ...this.#headers, 'content-type': streamed ? ENTRY_STREAM_TYPE : 'application/json' }
    // Keeping the connection alive lets an early refusal be read while the upload is still being sent.
    const outgoing = request(`${this.#api}/api/v1/${route}`, { method: 'POST', headers: { ...headers, connection: 'keep-alive' }, signal, agent: false })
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
