import type { PutResult } from '../../contract/content.ts'
import type { AnswerOf, InputOf } from '../../contract/declaration.ts'
import type { PeerEvent } from '../../contract/events.ts'
import type { OperationName, Operations } from '../../contract/operations.ts'

type Routes = { [Name in OperationName as Operations[Name]['route']]: Operations[Name] }

const TOKEN_KEY = 'weft-token'

/** `status` is 0 if the peer did not answer at all. */
export class CallError extends Error {
  readonly status: number
  readonly code?: string

  constructor(status: number, message: string, code?: string) {
    super(message)
    this.status = status
    this.code = code
  }
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error)
}

function failureOf(status: number, body: unknown): CallError {
  const { message, code } = (body as { error?: { message?: string; code?: string } } | null)?.error ?? {}
  return new CallError(status, message ?? `The peer answered with status ${status}.`, code)
}

function authorization(): string {
  return `Bearer ${sessionStorage.getItem(TOKEN_KEY) ?? ''}`
}

async function post(path: string, input: object, signal?: AbortSignal): Promise<Response> {
  const headers = { authorization: authorization(), 'content-type': 'application/json' }
  const response = await fetch(path, { method: 'POST', headers, body: JSON.stringify(input), signal }).catch(() => {
    throw new CallError(0, 'The peer does not answer. Is `weft run` still running?')
  })
  if (!response.ok) throw failureOf(response.status, await response.json().catch(() => null))
  return response
}

export function hasToken(): boolean {
  return sessionStorage.getItem(TOKEN_KEY) !== null
}

/** Swaps a link's ticket for the token, which lasts as long as this tab and this run of the peer. */
export async function redeem(ticket: string): Promise<void> {
  const { token } = (await (await post('/session', { ticket })).json()) as { token: string }
  sessionStorage.setItem(TOKEN_KEY, token)
}

export async function call<Route extends keyof Routes>(
  route: Route,
  input: InputOf<Routes[Route]>
): Promise<AnswerOf<Routes[Route]>> {
  return (await (await post(`/api/v1/${route}`, input)).json()) as AnswerOf<Routes[Route]>
}

/** The recent events, and then each as it happens. */
export async function* events(signal: AbortSignal): AsyncGenerator<PeerEvent> {
  const { body } = await post('/api/v1/events', { recent: true }, signal)
  if (body === null) return
  const reader = body.pipeThrough(new TextDecoderStream()).getReader()
  let partial = ''
  for (let chunk = await reader.read(); !chunk.done; chunk = await reader.read()) {
    const lines = (partial + chunk.value).split('\n')
    partial = lines.pop() ?? ''
    for (const line of lines) if (line !== '') yield JSON.parse(line) as PeerEvent
  }
}

/** Sends an entry stream. Unlike `fetch`, XMLHttpRequest reports how much of a body has gone. */
export async function put(
  stream: Blob,
  signal: AbortSignal,
  onProgress: (fraction: number) => void
): Promise<PutResult> {
  signal.throwIfAborted()
  return await new Promise((resolve, reject) => {
    const request = new XMLHttpRequest()
    request.open('POST', '/api/v1/objects/put')
    request.responseType = 'json'
    request.setRequestHeader('authorization', authorization())
    request.upload.onprogress = ({ loaded }) => {
      onProgress(loaded / stream.size)
    }
    request.onloadend = () => {
      if (request.status === 200) resolve(request.response as PutResult)
      else if (request.status === 0)
        reject(new CallError(0, 'The upload broke off: the peer stopped, or a file changed or could not be read.'))
      else reject(failureOf(request.status, request.response))
    }
    signal.addEventListener('abort', () => {
      request.abort()
    })
    request.send(stream)
  })
}
