// Messages behind a varint length, as libp2p's own protocols and the admission step send them.
import { lpStream } from '@libp2p/utils'
import { expect } from 'vitest'
import { MiB } from '../support/data.ts'

const varint = value => (value < 128 ? [value] : [(value % 128) + 128, ...varint(Math.floor(value / 128))])
export const prefixed = (bytes, length = bytes.length) => Buffer.concat([Buffer.from(varint(length)), bytes])

/** The target hung up of its own accord, not for a deadline. */
export const expectCutOff = abort =>
  expect(abort.mock.calls.map(([error]) => error.message)).toContain('a length prefix or a negotiation did not end')

/** Sends `wire` and then nothing, or `again` until the other side hangs up or 16 MiB have gone. Gives its first message. */
export async function answerTo(stream, wire, { end = false, again = undefined } = {}) {
  const frames = lpStream(stream)
  let [over, sent] = [false, 0]
  const signal = AbortSignal.timeout(60_000)
  const reading = frames
    .read({ signal })
    .then(
      bytes => bytes.subarray(),
      () => undefined
    )
    .finally(() => {
      over = true
    })
  stream.send(wire)
  if (end) stream.close().catch(() => {})
  for (; again !== undefined && !over && sent < 16 * MiB && stream.writeStatus === 'writable'; sent += again.length) {
    stream.send(again)
    await new Promise(resolve => setTimeout(resolve))
  }
  const first = await reading
  stream.abort(new Error('done'))
  expect([signal.aborted, sent < 16 * MiB]).toEqual([false, true])
  return first
}
