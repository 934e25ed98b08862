import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { afterAll, describe, expect, it } from 'vitest'
import { launch } from '../support/cli.ts'
import { makeFolder, removeFolder } from '../support/data.ts'

const folder = makeFolder()
afterAll(() => removeFolder(folder))

const simulate = async (words: string, ...more: string[]) =>
  await launch(['simulate', ...words.split(' '), ...more]).done

describe('weft simulate', () => {
  it('eavesdropper shows the leak of rlnc as a table, JSON and a chart', async () => {
    const words = 'eavesdropper --code rlnc -n 4 -k 3 -d 3'
    const svg = join(folder, 'leak.svg')
    const [text, json, refused] = await Promise.all([
      simulate(words),
      simulate(words, '--json', '--svg', svg),
      simulate(words, '--secrecy', '3')
    ])
    expect(text.stdout).toMatch(/^2 +0 +1$/m)
    expect(JSON.parse(json.stdout).leaks[2]).toEqual({ eavesdroppers: 2, storage: 0, repairs: 1 })
    expect(readFileSync(svg, 'utf8')).toContain('with repair traffic')
    expect(refused.code).not.toBe(0)
    expect(refused.stderr).toContain('Try --secrecy 2')
  })

  it('adversary gives the same rates for a seed as a table, JSON and a chart', async () => {
    const words = 'adversary --trials 100 --seed pawar'
    const svg = join(folder, 'adversary.svg')
    const [text, json, refused] = await Promise.all([
      simulate(words),
      simulate(words, '--json', '--svg', svg),
      simulate('adversary --trials 0')
    ])
    const { omniscient, limited } = JSON.parse(json.stdout)
    expect([omniscient.dataRows, limited.dataRows]).toEqual([2, 5])
    for (const { attack, failures, trials } of [
      ...omniscient.attacks,
      ...limited.attacks,
      ...limited.keyless.attacks
    ]) {
      expect(text.stdout).toMatch(new RegExp(`^${attack} +${failures}/${trials} `, 'm'))
    }
    expect(readFileSync(svg, 'utf8')).toContain('reflection')
    expect(refused.code).toBe(2)
  })
})
