import fc from 'fast-check'
import { describe, expect, it } from 'vitest'
import { ByteReader, concat } from '../../../node/base/byte-reader.ts'
import { readAhead } from '../../../node/base/read-ahead.ts'

async function* streamOf(chunks, onEnd = () => {}) {
  try {
    yield* chunks
  } finally {
    onEnd()
  }
}

describe('ByteReader', () => {
  const short = () => new Error('too short')

  it('takes and skips exact lengths, however the stream is cut', async () => {
    await fc.assert(
      fc.asyncProperty(
        fc.array(fc.uint8Array()),
        fc.array(fc.tuple(fc.nat(12), fc.boolean())),
        async (chunks, steps) => {
          const all = Buffer.concat(chunks)
          const reader = new ByteReader(streamOf(chunks), short)
          let at = 0
          for (const [length, skip] of steps) {
            const end = Math.min(all.length, at + length)
            if (skip) await reader.skipTo(end)
            else expect(await reader.exactly(end - at)).toEqual(all.subarray(at, end))
            expect(reader.position).toBe((at = end))
          }
          expect(await concat(reader.until(all.length))).toEqual(all.subarray(at))
          await expect(reader.some(1)).rejects.toThrow('too short')
        }
      ),
      { seed: 1 }
    )
  })

  it('ends its stream when it is closed', async () => {
    let ended = false
    const reader = new ByteReader(
      streamOf([Buffer.from('ab'), Buffer.from('cd')], () => {
        ended = true
      }),
      short
    )
    await reader.some(1)
    await reader.close()
    expect(ended).toBe(true)
  })
})

describe('readAhead', () => {
  it('gives results in order, whichever finishes first', async () => {
    const work = [0, 1, 2].map(() => Promise.withResolvers())
    const results = readAhead(0, 2, 8, number => work[number].promise)
    const taken = Promise.all([0, 1, 2, 3].map(() => results.next()))
    for (const number of [2, 1, 0]) {
      work[number].resolve(number)
      await new Promise(setImmediate)
    }
    expect((await taken).map(result => result.value)).toEqual([0, 1, 2, undefined])
  })

  it('opens its window from 2 to the limit, and starts nothing past the end', async () => {
    let newest
    const seen = []
    for await (const number of readAhead(10, 17, 4, async each => (newest = each))) seen.push([number, newest])
    expect(seen).toEqual([
      [10, 11],
      [11, 13],
      [12, 15],
      [13, 16],
      [14, 17],
      [15, 17],
      [16, 17],
      [17, 17]
    ])
  })

  it('fails at the first failure in order, after the results before it', async () => {
    const results = readAhead(0, 9, 4, async number => {
      if (number > 0) throw new Error(`failed ${number}`)
      return number
    })
    expect((await results.next()).value).toBe(0)
    await expect(results.next()).rejects.toThrow('failed 1')
  })
})
