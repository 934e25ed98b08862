// Answers that come as one JSON object to a line: events, and the progress of a long operation.
import { Bell } from '../../base/waiting.ts'
import type { Progress } from '../../contract/content.ts'

export const JSON_LINES_TYPE = 'application/x-ndjson'
const PROGRESS_EVERY_MS = 100

/** Starts with an empty line, which sends the headers on their way. */
export async function* toLines(values: AsyncIterable<unknown>): AsyncGenerator<string> {
  yield '\n'
  for await (const value of values) yield `${JSON.stringify(value)}\n`
}

export async function* fromLines<T>(texts: AsyncIterable<string>): AsyncGenerator<T> {
  let rest = ''
  for await (const text of texts) {
    const lines = (rest + text).split('\n')
    rest = lines.pop() ?? ''
    yield* lines.filter(line => line !== '').map(line => JSON.parse(line) as T)
  }
}

/** `{progress}` now and then, and last whatever `work` gives. A reader who falls behind misses some progress. */
export async function* withProgressLines(
  work: (onProgress: (progress: Progress) => void) => Promise<object>
): AsyncGenerator<object> {
  const changed = new Bell()
  let next: object | undefined
  let last: object | undefined
  let reportedAt = -Infinity
  void work(progress => {
    if (performance.now() - reportedAt < PROGRESS_EVERY_MS && progress.waiting !== true) return
    reportedAt = performance.now()
    next = { progress }
    changed.ring()
  }).then(value => {
    last = value
    changed.ring()
  })
  while (last === undefined) {
    const line = next
    next = undefined
    if (line === undefined) await changed.next()
    else yield line
  }
  yield last
}
