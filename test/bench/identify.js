// Time to find the source and name 2 liars among 10, with the default code and full rows, fragments in hand.
import { fileURLToPath } from 'node:url'
import { chooseCode, MEMBERS_FOR_DEFAULT } from '../../dist/protocols/coding/codes.js'
import { multiplyRows, splitRows } from '../../dist/protocols/coding/kernel.js'
import { seededRandom, shuffled, systemRandom } from '../../dist/protocols/coding/random.js'
import { range } from '../../dist/protocols/coding/subsets.js'
import { rowBytesFor } from '../../dist/protocols/format/layout.js'
import { identify } from '../../dist/protocols/integrity/identify.js'
import { segmentDigest } from '../../dist/protocols/integrity/segment-digest.js'

const LIARS = 2
const WARM_UP_RUNS = 10
const RUNS = 101
const TARGET_MS = 20

function medianMs(detector) {
  const random = seededRandom(detector)
  const code = chooseCode({ hashTable: detector === 'hash-table' }, MEMBERS_FOR_DEFAULT)
  const rowBytes = rowBytesFor(code)
  const source = random(code.sourceRows * rowBytes)
  const digest = segmentDigest(code, source)
  const slots = code.drawRows(random).map((rows, slot) => ({
    slot,
    rows,
    fragments: splitRows(multiplyRows(rows, splitRows(source, code.sourceRows)), rows.length)
  }))
  const garbage = range(LIARS).map(() => range(code.spec.alpha).map(() => random(rowBytes)))

  const times = range(WARM_UP_RUNS + RUNS)
    .map(() => {
      const liars = shuffled(random, slots).slice(0, LIARS)
      const testimonies = slots.map(slot => ({ ...slot, fragments: garbage[liars.indexOf(slot)] ?? slot.fragments }))
      const start = performance.now()
      const steps = identify(code, testimonies, digest, systemRandom)
      let step = steps.next()
      while (!step.done) step = steps.next()
      const ms = performance.now() - start
      const named = step.value?.liars.map(({ slot }) => slots[slot])
      if (named?.length !== LIARS || !named.every(slot => liars.includes(slot)))
        throw new Error(`${detector} did not name the liars`)
      return { ms, detector: step.value.detector }
    })
    .slice(WARM_UP_RUNS)
  // MIND misses now and then, and the search takes over.
  if (times.filter(run => run.detector === detector).length < 0.9 * RUNS)
    throw new Error(`${detector} settled too few runs`)
  return times.map(({ ms }) => ms).sort((a, b) => a - b)[RUNS >> 1]
}

/** Median milliseconds, by detector. */
export function identifyTimes() {
  return { mind: medianMs('mind'), 'hash-table': medianMs('hash-table') }
}

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  console.table(
    Object.fromEntries(
      Object.entries(identifyTimes()).map(([detector, ms]) => [
        detector,
        { 'median (ms)': Number(ms.toFixed(1)), 'target (ms)': TARGET_MS }
      ])
    )
  )
}
