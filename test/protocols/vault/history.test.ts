import { describe, expect, it } from 'vitest'
import { keptBy } from '../../../node/vaults/prune/retention.ts'
import { keptVersions } from '../../../node/vaults/state/kept-versions.ts'
import { nextRunAfter } from '../../../node/vaults/state/timetable.ts'
import { randomBelow, seededRandom } from '../../../protocols/coding/random.ts'
import { toHex } from '../../../protocols/format/bytes.ts'
import { fromCbor, toCbor } from '../../../protocols/format/cbor.ts'
import { CID_BYTES } from '../../../protocols/format/content-id.ts'
import { keyPairFromSeed } from '../../../protocols/format/keys.ts'
import { headFormat, headsToKeep, latestHeads, succeeding } from '../../../protocols/vault/head.ts'
import { factsOf, historyPage, mergeHistories, saying, tagOf } from '../../../protocols/vault/history.ts'

const DAY_MS = 86_400_000
const VAULT = '0'.repeat(32)
const machine = letter => `12D3KooW${letter.repeat(44)}`

function version(random, sequence, fields) {
  const note = { v: 1, id: VAULT, kind: 'version', sequence, size: 1, files: 1, digest: VAULT, ...fields }
  return { id: new Uint8Array(random(CID_BYTES)), locator: toHex(random(32)), note }
}

/** One version after another, at those dates. */
function line(random, dates) {
  const versions = []
  for (const [i, date] of dates.entries())
    versions.push(version(random, i, { ...date, parents: versions.slice(-1).map(tagOf) }))
  return versions
}

const shuffled = (random, items) =>
  items
    .map(item => [randomBelow(random, 1e9), item])
    .sort(([a], [b]) => a - b)
    .map(([, item]) => item)

describe('a history', () => {
  it('comes to the same from its parts in any order and grouping, however often each is met, and survives its encoding', () => {
    for (let seed = 0; seed < 100; seed++) {
      const random = seededRandom(`history ${seed}`)
      const versions = line(
        random,
        Array.from({ length: 8 }, (_, i) => ({
          at: i,
          holds: [undefined, 'loss', 'unmatched'][randomBelow(random, 3)]
        }))
      )
      const any = () => [tagOf(versions[randomBelow(random, 8)])]
      const settings = name => ({
        settings: { sequence: randomBelow(random, 2), name, createdAt: 0, writer: machine('a'), flags: {} }
      })
      const parts = [
        ...versions.map(factsOf),
        ...[
          { removedAt: 5 },
          { removedAt: 9 },
          { released: 7 },
          { heldBy: 8 },
          { until: 99 },
          { held: 'rewritten' }
        ].map(facts => saying(any(), facts)),
        ...['a', 'b', 'c'].map(settings)
      ]
      const whole = mergeHistories(parts)
      const again = shuffled(random, [...parts, ...parts.slice(seed % 8)])
      const groups = [again.slice(0, 5), again.slice(5)].map(mergeHistories)
      expect(
        mergeHistories(groups.map(part => fromCbor(historyPage, toCbor(historyPage, { v: 1, ...part }), 'history')))
      ).toEqual(whole)
    }
  })

  it('keeps whatever was current within the rule, whichever versions had a wrong clock or are gone', () => {
    for (let seed = 0; seed < 300; seed++) {
      const random = seededRandom(`spans ${seed}`)
      let now = 1000 * DAY_MS
      const times = Array.from({ length: 12 }, () => (now += 1 + randomBelow(random, 6 * DAY_MS)))
      const dates = times.map((at, i) =>
        i < 11 && randomBelow(random, 4) === 0
          ? { at: at + (randomBelow(random, 800) - 400) * DAY_MS, undated: true }
          : { at }
      )
      const versions = line(random, dates)
      const removed = saying([tagOf(versions[randomBelow(random, 11)])], { removedAt: 1 })
      const left = keptVersions(mergeHistories([...versions.map(factsOf), removed]), 'owner')
      const kept = keptBy(left, { keepWithin: 10 * DAY_MS })

      expect(left.filter(({ isTip }) => isTip)).toEqual(left.slice(-1))
      expect(left.map(({ note }) => note.at)).toEqual(left.map(({ note }) => note.at).sort((a, b) => a - b))
      for (const each of left) {
        const { sequence } = each.note
        const wasCurrent = (times[sequence + 1] ?? now) > now - 10 * DAY_MS
        if (wasCurrent || dates.every(({ undated }) => !undated))
          expect(kept.has(each), `seed ${seed}`).toBe(wasCurrent)
      }
    }
  })
})

describe('heads', () => {
  const key = keyPairFromSeed(new Uint8Array(32))
  let at = 0
  const after = (known, letter) => {
    const terms = {
      v: 1,
      owner: key.publicKey,
      vault: VAULT,
      machine: machine(letter),
      at: at++,
      sealed: new Uint8Array()
    } as const
    return headFormat.sign({ ...terms, ...succeeding(known, machine(letter)) }, key)
  }

  it('are kept one for each machine, however many old ones are offered again', () => {
    const random = seededRandom('heads')
    const all = []
    let kept = []
    for (let i = 0; i < 200; i++) {
      all.push(after(kept, 'abc'[randomBelow(random, 12) % (i < 100 ? 3 : 1)]))
      kept = headsToKeep([all[i], ...kept])
      for (const old of shuffled(random, all).slice(0, 20)) if (!kept.includes(old)) kept = headsToKeep([old, ...kept])
      expect(kept.length).toBe(new Set(all.map(({ value }) => value.machine)).size)
      expect(latestHeads(kept)).toEqual([all[i]])
    }
  })

  it('of one machine that do not descend from each other are all kept, up to a bound, until one takes them in', () => {
    const image = after([], 'a')
    const branches = Array.from({ length: 6 }, () => after([image], 'a'))
    expect(latestHeads(headsToKeep([image, ...branches.slice(0, 2)]))).toHaveLength(2)
    const kept = headsToKeep([image, ...branches])
    expect(kept).toHaveLength(4)
    expect(headsToKeep([...kept, after(kept, 'a')])).toHaveLength(1)
    expect(headsToKeep([...kept, after(kept, 'b')])).toHaveLength(5)
  })
})

it('a time of day holds across the changes of summer time, and after a run that was late', () => {
  const schedule = { everyMs: DAY_MS, atMinute: 4 * 60, keep: { timeZone: 'Europe/Oslo' } }
  const next = (text, terms = {}) => new Date(nextRunAfter(Date.parse(text), { ...schedule, ...terms })).toISOString()
  expect(next('2026-03-28T03:00:01Z')).toBe('2026-03-29T02:00:00.000Z')
  expect(next('2026-10-24T02:00:00Z')).toBe('2026-10-25T03:00:00.000Z')
  expect(next('2026-06-01T20:00:00Z')).toBe('2026-06-02T02:00:00.000Z')
  expect(next('2026-06-01T01:00:00Z')).toBe('2026-06-01T02:00:00.000Z')
  expect(next('2026-06-01T02:00:30Z', { everyMs: 7 * DAY_MS })).toBe('2026-06-08T02:00:00.000Z')
})
