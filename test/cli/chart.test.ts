import { join } from 'node:path'
import { describe, expect, it } from 'vitest'
import { renderChart, writeChart } from '../../cli/output/chart.ts'
import { scratch } from '../support/data.ts'

const chart = (kind, points, words = 'plain') => ({
  title: words,
  xLabel: words,
  yLabel: words,
  kind,
  series: [{ name: words, points }]
})

/** Takes away the innermost elements again and again. Well-formed XML leaves nothing. */
function remainder(svg) {
  const element = /<(\w+)(?: [\w-]+="[^"<&]*")*(?:\/>|>(?:[^<>&]|&#\d+;)*<\/\1>)/g
  const rest = svg.replace(element, '')
  return rest === svg ? rest.trim() : remainder(rest)
}

describe.each(['lines', 'bars', 'points'])('a chart of %s', kind => {
  it('shows markup and control codes as text', () => {
    const words = '</text><b a="1">&\'\0\ud800'
    const svg = renderChart(chart(kind, [{ x: words, y: 1 }], words))
    expect(remainder(svg)).toBe('')
    expect(svg).toContain('<title>&#60;/text&#62;&#60;b a=&#34;1&#34;&#62;&#38;&#39;\ufffd\ufffd</title>')
    expect(svg.replaceAll('\n', '')).not.toMatch(/<b |[\p{Cc}\p{Cs}]/u)
  })

  it.each([[[]], [[0]], [[5, 5]], [[-3, 1e-12, 1e15]], [[NaN, Infinity, 2]]])(
    'is well-formed and finite for the values %j',
    values => {
      const svg = renderChart(
        chart(
          kind,
          values.map((y, x) => ({ x, y }))
        )
      )
      expect(remainder(svg)).toBe('')
      expect(svg).not.toMatch(/NaN|Infinity|undefined/)
    }
  )
})

it('draws bars in proportion', () => {
  const svg = renderChart(
    chart('bars', [
      { x: 'a', y: 1 },
      { x: 'b', y: 4 }
    ])
  )
  const [short, tall] = [...svg.matchAll(/height="([\d.]+)" fill="#0072b2"/g)].slice(-2).map(match => Number(match[1]))
  expect(tall / short).toBeCloseTo(4, 2)
})

it('says so when the file cannot be written', async () => {
  await expect(writeChart(join(scratch(), 'missing', 'chart.svg'), chart('bars', []))).rejects.toMatchObject({
    code: 'unwritable'
  })
})
