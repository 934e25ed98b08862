// The exact codes' rows are a stored format: a change that fails here makes old objects unreadable.
// The expected values come from a separate program that follows docs/reference/code-matrices.md.
import { createHash } from 'node:crypto'
import { readFileSync } from 'node:fs'
import { expect, it } from 'vitest'
import { makeCode } from '../../../protocols/coding/codes.ts'
import { systemRandom } from '../../../protocols/coding/random.ts'
import { hex, specOf } from './product-matrix-rig.ts'

const lastRows = spec => makeCode(spec).redrawRows(spec.n - 1, new Map(), systemRandom)

it('gives the test vectors in the docs', () => {
  const page = readFileSync(new URL('../../../docs/reference/code-matrices.md', import.meta.url), 'utf8')
  const vectors = [...page.matchAll(/^\| `(\w+)` \| (\d+), (\d+), (\d+) \| (.+) \| `([\da-f ]+)` \|$/gm)]
  expect(vectors).toHaveLength(9)
  for (const [line, name, n, k, d, options, rows] of vectors) {
    const [secrecy, repairTaps, liars] = [...'ℓmb'].map(symbol => Number(options.match(`${symbol} = (\\d+)`)?.[1] ?? 0))
    expect(
      hex(
        lastRows(
          specOf(name, Number(n), Number(k), Number(d), {
            systematic: options.includes('systematic'),
            secrecy,
            repairTaps,
            liars
          })
        )
      ),
      line
    ).toBe(rows)
  }
})

it.each([
  [specOf('mbr', 10, 5, 7, { secrecy: 2 }), '1f869835a88877aa'],
  [specOf('msr', 10, 4, 7), '41f0cfa8d18a81ce'],
  [specOf('msr', 10, 4, 7, { secrecy: 2, repairTaps: 2 }), 'a59a0605757f9f49'],
  [specOf('msr', 20, 4, 18, { secrecy: 2, repairTaps: 1 }), '687dba9be4e7c0c1']
])('keeps the rows of %j', (spec, digest) => {
  expect(
    createHash('sha256')
      .update(Buffer.concat(lastRows(spec)))
      .digest('hex')
      .slice(0, 16)
  ).toBe(digest)
})
