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

describe('weft plan', () => {
  it('needs no arguments and no repo, and shows the same codes as a table, JSON and a chart', async () => {
    const svg = join(scratch(), 'codes.svg')
    const [text, { codes }] = await Promise.all([run('plan', '--svg', svg), json('plan')])
    expect(text.stdout).toMatch(/rlnc \(10,5,7\) α=5 +2\.27× +0\.32× .* 5 +1 in 6,800 +100%/)
    expect(text.stdout).toMatch(/Reed-Solomon .* singly[^]*Reed-Solomon .* 2 at once/)
    expect([...text.stdout.matchAll(/weft put PATH (.*?)(?: +#|$)/gm)].map(match => match[1])).toEqual(
      codes.map(code => code.flags)
    )
    expect(readFileSync(svg, 'utf8')).toContain(`1. ${codes[0].name} (${codes[0].n},`)
  })

  it('takes the threats, and a percentage for uptime', async () => {
    const { wishes, codes } = await json(
      'plan --members 10 --losses 2 --liars 1 --eavesdroppers 1 --uptime 99.5% --unreadable 1e-4'
    )
    expect(wishes).toEqual({ members: 10, losses: 2, liars: 1, eavesdroppers: 1, uptime: 0.995, unreadable: 0.0001 })
    expect(new Set(codes.map(code => `${code.name} ${code.secrecy}`))).toEqual(new Set(['mbr 1', 'msr 1', 'rskr 1']))
  })

  it('warns of what it could not provide', async () => {
    const [small, wide] = await Promise.all([run('plan --members 2'), run('plan --members 17 --losses 10 --liars 4')])
    expect(small).toMatchObject({ code: 0, stderr: expect.stringMatching(/add members[^]*use every member/) })
    expect(wide).toMatchObject({ code: 0, stderr: expect.stringContaining('make a read give up') })
  })
})

describe('weft simulate churn', () => {
  it('gives the same run for a seed as a table, JSON and a chart', async () => {
    const line = 'simulate churn --peers 200 --objects 40 --years 0.2 --lifetime 30d --check-every 1w --seed 7'
    const svg = join(scratch(), 'churn.svg')
    const [text, result] = await Promise.all([run(line, '--svg', svg), json(line)])
    const [{ lost, trafficPerYear }] = result.codes
    expect(result).toMatchObject({ peers: 200, seed: '7', lifetimeMs: 30 * 86_400_000 })
    expect(lost).toBeGreaterThan(0)
    expect(text.stdout).toMatch(new RegExp(`rlnc \\(10,5\\) +2.27× +${lost} .* ${trafficPerYear.toFixed(2)}×`))
    expect(text.stdout).toContain('Reed-Solomon (10,5), 3 at once')
    expect(readFileSync(svg, 'utf8')).toContain(`rlnc (10,5): ${lost} lost`)
  })
})

it.each([
  ['plan --uptime 95', 'with its % sign'],
  ['plan --members 0', 'whole number from 1'],
  ['plan --members 4 --losses 4', 'Grow to 5 members'],
  ['plan allocation --uptime 0.9', 'belongs to `weft plan`'],
  ['simulate churn --lifetime soon', 'must be a duration'],
  ['simulate churn --years 100', 'times the largest allowed']
])('refuses weft %s', async (line, reason) => {
  expect((await json(line, 2)).error).toEqual({ code: 'usage', message: expect.stringContaining(reason) })
})
