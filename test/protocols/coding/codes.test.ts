import { expect, it } from 'vitest'
import { chooseCode } from '../../../protocols/coding/codes.ts'
import { range } from '../../../protocols/coding/subsets.ts'

const numbersOf = ({ spec }) => [spec.n, spec.k, spec.d, spec.alpha]

it.each([
  [
    [0, 1],
    [1, 1, 1, 1]
  ],
  [[2], [2, 1, 1, 1]],
  [
    [3, 4, 5],
    [3, 2, 2, 2]
  ],
  [
    [6, 7],
    [5, 3, 4, 3]
  ],
  [
    [8, 9, 10],
    [7, 4, 5, 3]
  ],
  [
    [11, 12, 500],
    [10, 5, 7, 5]
  ]
])('gives swarms of %j members the code %j', (sizes, numbers) => {
  for (const members of sizes) expect(numbersOf(chooseCode({}, members))).toEqual(numbers)
})

it('defaults to rlnc without a hash table, at 2.27 times the size', () => {
  const { spec, sourceRows } = chooseCode({}, 12)
  expect(spec).toMatchObject({ name: 'rlnc', hashTable: false })
  expect((spec.n * spec.alpha) / sourceRows).toBeCloseTo(2.27)
  expect(chooseCode({ hashTable: true }, 12).spec.hashTable).toBe(true)
})

it('takes the preset for a given n, whatever the swarm', () => {
  expect([numbersOf(chooseCode({ n: 7 }, 100)), numbersOf(chooseCode({ n: 10 }, 2))]).toEqual([
    [7, 4, 5, 3],
    [10, 5, 7, 5]
  ])
})

it('keeps what was asked for, and completes it to a possible code', () => {
  const requests = range(20)
    .map(i => i + 1)
    .flatMap(a => [
      { n: a },
      { k: a },
      { d: a },
      ...range(a)
        .slice(1)
        .flatMap(b => [
          { n: a, k: b },
          { n: a, d: b }
        ])
    ])
  for (const request of requests) {
    for (const members of [1, 6, 12]) expect(chooseCode(request, members).spec).toMatchObject(request)
  }
})

it.each([
  [{ n: 0 }, 'whole numbers from 1 up'],
  [{ k: 2.5 }, 'whole numbers from 1 up'],
  [{ alpha: NaN }, 'whole numbers from 1 up'],
  [{ n: 33 }, 'at most 32 slots'],
  [{ n: 5, k: 5 }, 'Try -k 4 or -n 6'],
  [{ n: 10, k: 5, d: 4 }, 'Try -d 5'],
  [{ n: 10, d: 10 }, 'Try -d 9'],
  [{ alpha: 8 }, 'Try --alpha 7'],
  [{ n: 32, k: 20, d: 31, alpha: 31 }, '430 rows, and the limit is 256']
])('refuses %j with "%s"', (request, advice) => {
  expect(() => chooseCode(request, 12)).toThrow(
    expect.objectContaining({ code: 'bad-code', message: expect.stringContaining(advice) })
  )
})

it.each([
  [
    'mbr',
    [
      [10, 5, 7, 7],
      [7, 4, 5, 5],
      [5, 3, 4, 4],
      [3, 2, 2, 2],
      [2, 1, 1, 1],
      [1, 1, 1, 1]
    ]
  ],
  [
    'msr',
    [
      [10, 4, 7, 4],
      [7, 3, 5, 3],
      [5, 2, 3, 2],
      [3, 2, 2, 1],
      [2, 1, 1, 1],
      [1, 1, 1, 1]
    ]
  ],
  [
    'rskr',
    [
      [10, 5, 9, 9],
      [7, 4, 6, 6],
      [5, 3, 4, 4],
      [3, 2, 2, 2],
      [2, 1, 1, 1],
      [2, 1, 1, 1]
    ]
  ]
])('fits %s to swarms of 11, 8, 6, 3, 2 and 1', (code, numbers) => {
  expect([11, 8, 6, 3, 2, 1].map(members => numbersOf(chooseCode({ code }, members)))).toEqual(numbers)
})

it('makes k exceed the secrecy, with more slots than members if it must, and taps every repair of msr unless told otherwise', () => {
  for (const code of ['mbr', 'msr', 'rskr']) {
    for (const members of [1, 3, 6, 8, 11]) {
      for (const secrecy of range(8).slice(1)) {
        const { spec } = chooseCode({ code, secrecy }, members)
        expect(spec.k).toBeGreaterThan(secrecy)
        expect(spec).toMatchObject({ secrecy, repairTaps: code === 'msr' ? secrecy : 0 })
      }
    }
  }
  expect(chooseCode({ code: 'msr', secrecy: 2, repairTaps: 0 }, 11).spec).toMatchObject({
    n: 10,
    k: 4,
    d: 7,
    repairTaps: 0
  })
})
