import { expect, it } from 'vitest'
import { CODE_NAMES, MAX_SOURCE_ROWS } from '../../../protocols/coding/code.ts'
import { chooseCode, makeCode } from '../../../protocols/coding/codes.ts'
import { randomBelow, seededRandom } from '../../../protocols/coding/random.ts'
import { range } from '../../../protocols/coding/subsets.ts'

const keyOf = flag => flag.replace(/^-+/, '').replace(/-(.)/, (_, letter) => letter.toUpperCase())

/** The requests that a user would make by following each piece of the message's advice. */
function followed(request, message) {
  return message
    .match(/ Try (.*)\.$/)[1]
    .split(' or ')
    .map(advice => {
      const [set, dropped = ''] = advice.split(/leaving out | without /)
      const next = { ...request }
      // rskr's own advice spells out a whole code.
      if (request.code === 'rskr' && /^-n \d+ -k \d+ -d \d+/.test(set) && /[Ll]iars/.test(message.split(' Try ')[0]))
        Object.assign(next, { alpha: undefined, secrecy: undefined, liars: undefined })
      for (const [, flag, value] of set.matchAll(/(-[a-z-]+)(?: (\w+))?/g)) {
        if (value === undefined) next[keyOf(flag)] = true
        else next[keyOf(flag)] = flag === '--code' ? value : Number(value)
      }
      for (const flag of dropped.split(' and ')) delete next[keyOf(flag)]
      return next
    })
}

function outcome(request, members) {
  try {
    return { code: chooseCode(request, members) }
  } catch (error) {
    expect(error, JSON.stringify(request)).toMatchObject({ code: 'bad-code' })
    return { message: error.message }
  }
}

function expectAdviceToWork(request, members, message) {
  for (const next of followed(request, message))
    expect(outcome(next, members).message, `${JSON.stringify(request)}: ${message}`).toBeUndefined()
}

it.each([
  [{ secrecy: 1 }, 'rlnc cannot keep --secrecy', '--code mbr or leaving out --secrecy'],
  [{ systematic: true }, 'rlnc has no --systematic form', 'leaving out --systematic or --code mbr'],
  [{ code: 'rskr', systematic: true }, 'rskr has no --systematic form', 'leaving out --systematic or --code mbr'],
  [{ code: 'msr', secrecy: 1, systematic: true }, 'as they are', 'leaving out --systematic or leaving out --secrecy'],
  [{ code: 'mbr', secrecy: 1, repairTaps: 1 }, 'is for msr', 'leaving out --repair-taps or --code msr'],
  [{ code: 'msr', secrecy: 1, repairTaps: 2 }, '--secrecy allows for 1', '--repair-taps 1 or --secrecy 2'],
  [{ code: 'mbr', liars: 1 }, 'Only rskr', 'leaving out --liars or --code rskr'],
  [{ code: 'mbr', alpha: 5 }, 'α follows', '--alpha 7'],
  [{ code: 'msr', alpha: 5 }, 'α follows', '--alpha 4'],
  [{ code: 'rskr', alpha: 5 }, 'α follows', '--alpha 9'],
  [{ code: 'msr', n: 10, k: 5, d: 7 }, '2k−2 helpers', '-k 4 or -d 8'],
  [{ code: 'msr', n: 10, k: 6 }, '2k−2 helpers', '-k 5 or -n 11 -d 10'],
  [{ code: 'mbr', k: 3, secrecy: 3 }, 'must exceed --secrecy', '--secrecy 2 or -k 4'],
  [{ code: 'msr', n: 7, k: 3, d: 4, secrecy: 2 }, 'no row is left for data', '--repair-taps 1 or -d 5'],
  [{ code: 'rskr', n: 10, d: 7 }, 'all the others', '-d 9 or -n 8'],
  [{ code: 'rskr', n: 24 }, 'at most 23 slots', '-n 23'],
  [{ code: 'mbr', n: 32, k: 20, d: 31 }, '430 rows', '-k 9'],
  [{ code: 'mbr', secrecy: -1 }, 'whole numbers from 0 up', 'leaving out --secrecy'],
  [{ code: 'raid' }, 'The codes are', '--code rlnc'],
  [
    { n: 5, k: 3, secrecy: 3, systematic: true },
    'rlnc cannot keep',
    '--code mbr --secrecy 2 without --systematic or leaving out --systematic and --secrecy'
  ]
])('refuses %j, and says what works', (request, reason, advice) => {
  const { message } = outcome(request, 12)
  expect(message.split(' Try ')).toEqual([expect.stringContaining(reason), `${advice}.`])
  expectAdviceToWork(request, 12, message)
})

it('either honours a random request or gives advice that works', () => {
  const random = seededRandom('requests')
  const pick = choices => choices[randomBelow(random, choices.length)]
  const sometimes = (oneIn, choices) => (randomBelow(random, oneIn) === 0 ? pick(choices) : undefined)
  const sizes = [...range(13), ...range(35), 1e9, 1e300, -1, 1.5, NaN]
  const counts = [0, 1, 1, 1, 2, 2, 3, 5, 12, 40, 1e9, -1]
  const tally = { built: 0, refused: 0 }
  for (let i = 0; i < 1200; i++) {
    const request = Object.fromEntries(
      Object.entries({
        code: pick(CODE_NAMES),
        n: sometimes(2, sizes),
        k: sometimes(2, sizes),
        d: sometimes(3, sizes),
        alpha: sometimes(6, sizes),
        hashTable: sometimes(4, [true]),
        systematic: sometimes(5, [true]),
        secrecy: sometimes(2, counts),
        repairTaps: sometimes(5, counts),
        liars: sometimes(5, counts)
      }).filter(([, value]) => value !== undefined)
    )
    const members = pick([1, 3, 6, 12])
    const { code, message } = outcome(request, members)
    tally[code === undefined ? 'refused' : 'built']++
    if (code === undefined) {
      expectAdviceToWork(request, members, message)
      continue
    }
    expect({ ...code.spec, code: code.spec.name }).toMatchObject(request)
    expect(makeCode(code.spec).spec).toEqual(code.spec)
    expect(
      code.dataRows >= 1 && code.dataRows <= code.sourceRows && code.sourceRows <= MAX_SOURCE_ROWS,
      JSON.stringify(request)
    ).toBe(true)
  }
  expect(Math.min(tally.built, tally.refused)).toBeGreaterThan(120)
})

it('refuses a stored spec in which any one field is out of place', () => {
  const { spec } = chooseCode({ code: 'msr', secrecy: 1 }, 12)
  for (const change of [
    { name: 'mbr' },
    { n: 7 },
    { n: 1e9 },
    { k: 5 },
    { d: 8 },
    { alpha: 0 },
    { systematic: true },
    { secrecy: 4 },
    { repairTaps: 2 },
    { liars: 1 }
  ]) {
    expect(() => makeCode({ ...spec, ...change })).toThrow(expect.objectContaining({ code: 'bad-code' }))
  }
})
