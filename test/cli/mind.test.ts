import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { describe, expect, it } from 'vitest'
import { launch } from '../support/cli.ts'
import { scratch } from '../support/data.ts'

const run = async (line, ...more) => await launch([...line.split(' '), ...more]).done

async function json(line, code = 0) {
  const result = await run(line, '--json')
  expect(result.code, result.stdout + result.stderr).toBe(code)
  return JSON.parse(result.stdout)
}

describe('weft simulate mind', () => {
  it('prints the model and the measurement, the same for the same seed, and charts them', async () => {
    const line =
      'simulate mind --k 32 --allocation 32,16,8,4 --attack 4,0,0,0 --x 4 --attempts 50 --trials 500 --seed 7'
    const path = join(scratch(), 'mind.svg')
    const [result, text] = await Promise.all([json(line), run(line, '--svg', path)])
    expect(result).toMatchObject({
      w: 9,
      model: { hit: expect.closeTo(0.6465, 4), attempts: expect.closeTo(19.79, 2) },
      wrong: 0
    })
    expect(Math.abs(result.measured.hit - result.model.hit)).toBeLessThan(3.5 * result.measured.error.hit)
    expect(text.stdout).toMatch(new RegExp(`hit probability +0.6465 +${result.measured.hit.toFixed(4)}`))
    expect(text.stdout).toContain(result.measured.attempts.toFixed(2))
    expect(readFileSync(path, 'utf8')).toMatch(/^<svg[^]*model: [^]*measured in 500 trials: /)
  })
})

describe('weft plan allocation', () => {
  it('searches, rates, and gives the flags for put', async () => {
    const [best, rated, small] = await Promise.all([
      json('plan allocation -k 32 -n 64 --members 32 --liars 4 --x 2'),
      json('plan allocation --k 32 --allocation 32,16,8,4 --attack 0,0,0,4 --x 4 --attempts 10'),
      run('plan allocation -k 5 --allocation 3,2,2,1,1,1 --members 6 --liars 2 --field 256')
    ])
    expect(best).toMatchObject({
      allocation: [24, ...new Array(20).fill(2)],
      resistant: true,
      heuristic: false,
      flags: null
    })
    expect(rated).toMatchObject({ w: 9, hit: expect.closeTo(0.991, 4), attempts: expect.closeTo(2.57, 2) })
    expect(small.stdout).toMatch(/resists collusion +no[^]*weft put PATH -k 5 --allocation 3,2,2,1,1,1/)
  })
})

it.each([
  ['simulate mind --attack 4,0', 'a number for each member'],
  ['simulate mind --attack 32,0,0,0 --attempts 10000 --trials 1000000', 'too long'],
  ['plan allocation --x 4 --liars 8', 'No allocation resists']
])('refuses weft %s', async (line, reason) => {
  expect((await json(line, 2)).error).toEqual({ code: 'usage', message: expect.stringContaining(reason) })
})
