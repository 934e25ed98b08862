import { Basis } from '../../../protocols/coding/basis.ts'
import { GF256 } from '../../../protocols/coding/field.ts'
import { identity, multiply, randomMatrix, transpose } from '../../../protocols/coding/matrix.ts'
import { randomBelow, shuffled } from '../../../protocols/coding/random.ts'

const pick = (random, items) => items[randomBelow(random, items.length)]
const plus = (a, b) => a.map((row, i) => row.map((byte, column) => byte ^ b[i][column]))

/** A random non-zero vector whose inner product with each of `rows` is zero. They must leave room for one. */
function orthogonalTo(rows, width, random) {
  const span = new Basis(GF256).addAll(rows)
  // Reduction is a linear map that sends every one of `rows` to zero, so each column of its matrix will do.
  const columns = transpose(identity(width).map(unit => span.reduce(unit)))
  if (span.rank === width) throw new RangeError('the rows span everything')
  for (;;) {
    const [vector] = multiply(GF256, randomMatrix(GF256, 1, width, random), columns)
    if (vector.some(byte => byte !== 0)) return vector
  }
}

/** Adds errors that are orthogonal to `known`, to each other and to themselves. */
export function addOrthogonalErrors(liars, known, random) {
  const width = known[0].length
  // In characteristic 2, ⟨e, e⟩ is the square of the sum of e's bytes.
  const constraints = [...known, new Uint8Array(width).fill(1)]
  const first = orthogonalTo(constraints, width, random)
  const errors = [first, orthogonalTo([...constraints, first], width, random)]
  return liars.map(({ fragments }) =>
    plus(fragments, multiply(GF256, randomMatrix(GF256, fragments.length, 2, random), errors))
  )
}

/** Each returns the fragments that `liars` send. `liars` and `others` hold the true ones. */
export const ATTACKS = {
  'random pollution': ({ liars, random }) =>
    liars.map(({ fragments }) => fragments.map(({ length }) => random(length))),

  'one byte': ({ liars, random }) =>
    liars.map(({ fragments }) => {
      const sent = fragments.map(fragment => fragment.slice())
      pick(random, sent)[randomBelow(random, sent[0].length)] ^= 1 + randomBelow(random, 255)
      return sent
    }),

  "another slot's fragments": ({ liars, slots, random }) =>
    liars.map(
      liar =>
        pick(
          random,
          slots.filter(({ slot }) => slot !== liar.slot)
        ).fragments
    ),

  'other data': ({ liars, source, random }) => {
    const fake = randomMatrix(GF256, source.length, source[0].length, random)
    return liars.map(({ rows }) => multiply(GF256, rows, fake))
  },

  /** The liars encode a false source that as many honest slots as possible also agree with. */
  'hidden in a working set': ({ liars, others, source, random }) => {
    const span = new Basis(GF256)
    const fooled = shuffled(random, others).filter(({ rows }) => span.addAll(rows).rank < source.length)
    const unseen = orthogonalTo(
      fooled.flatMap(({ rows }) => rows),
      source.length,
      random
    )
    const fake = plus(source, multiply(GF256, transpose([unseen]), [random(source[0].length)]))
    return liars.map(({ rows }) => multiply(GF256, rows, fake))
  },

  /** Pollution, among slots of which some stopped early. */
  'partial delivery': scene => ATTACKS[pick(scene.random, ['random pollution', 'one byte', 'other data'])](scene),

  'crafted with the content ID': ({ liars, source, random }) => addOrthogonalErrors(liars, source, random),

  /** They use neither the source nor any row: the fragments of k slots span the source rows. */
  'crafted by k colluders': ({ liars, random }) =>
    addOrthogonalErrors(
      liars,
      liars.flatMap(({ fragments }) => fragments),
      random
    )
}
