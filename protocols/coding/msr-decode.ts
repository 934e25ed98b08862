// Theorem 6 of Shah et al.: reading an MSR code with d = 2α, in which a node stores φᵀS₁ + λφᵀS₂.
import type { Field } from './field.ts'
import { multiply, type Matrix } from './matrix.ts'
import { solve } from './product-matrix.ts'
import { joinRows, locateErrors, powers } from './reed-solomon.ts'
import { range } from './subsets.ts'

/** φ is the first α powers of `x`. No two nodes have the same `x`, or the same `lambda`. */
export interface MsrNode {
  x: number
  lambda: number
}

/** Eqs. 36 and 37: entry j is column j of Q = ΦS₂Φᵀ, less the diagonal, which the shares do not show. */
function columnsOfQ(field: Field, nodes: readonly MsrNode[], shares: readonly Matrix[]): Matrix[] {
  const phi = nodes.map(({ x }) => powers(field, x, shares[0].length))
  const products = shares.map(share => multiply(field, phi, share))
  return nodes.map((own, j) =>
    range(nodes.length)
      .toSpliced(j, 1)
      .map(i => {
        const factor = field.inv(field.add(nodes[i].lambda, field.neg(own.lambda)))
        return multiply(field, [Uint8Array.of(factor, field.neg(factor))], [products[i][j], products[j][i]])[0]
      })
  )
}

/** The rows of S₁ and then of S₂, each with its entries end to end, from the shares of α+1 nodes. */
export function decodeMessage(field: Field, nodes: readonly MsrNode[], shares: readonly Matrix[]): Matrix {
  const alpha = nodes.length - 1
  const phi = nodes.map(({ x }) => powers(field, x, alpha))
  const phiS2 = columnsOfQ(field, nodes, shares)
    .slice(0, alpha)
    .map((column, j) => joinRows(solve(field, phi.toSpliced(j, 1), column)))
  const phiS1 = phiS2.map(
    (row, j) => multiply(field, [Uint8Array.of(1, field.neg(nodes[j].lambda))], [joinRows(shares[j]), row])[0]
  )
  return [phiS1, phiS2].flatMap(product => solve(field, phi.slice(0, alpha), product))
}

/** Whom each node's column of Q shows to be wrong, by position, or nothing for a column that does not decode. */
function accusations(field: Field, nodes: readonly MsrNode[], shares: readonly Matrix[]): Array<number[] | undefined> {
  return columnsOfQ(field, nodes, shares).map((column, j) =>
    locateErrors(
      field,
      nodes.toSpliced(j, 1).map(({ x }) => x),
      shares[0].length,
      column
    )?.map(i => (i < j ? i : i + 1))
  )
}

/**
 * The positions of up to p wrong shares among α+1+2p. The paper decodes a second time, across the columns; a vote
 * is enough to find the liars. An honest node's column accuses only liars, and an error can hide from at most α−1
 * columns. So a liar has more than p accusers, and an honest node has at most p.
 */
export function findWrongShares(
  field: Field,
  nodes: readonly MsrNode[],
  shares: readonly Matrix[]
): number[] | undefined {
  const p = Math.floor((nodes.length - shares[0].length - 1) / 2)
  const accused = accusations(field, nodes, shares)
  const wrong = range(nodes.length).filter(i => accused.filter(list => list?.includes(i)).length > p)
  if (wrong.length > p) return undefined
  // More than p liars can sway the vote, so the others count only if they agree among themselves.
  const isClean = (_: unknown, i: number): boolean => !wrong.includes(i)
  const left = wrong.length === 0 ? accused : accusations(field, nodes.filter(isClean), shares.filter(isClean))
  return left.every(list => list?.length === 0) ? wrong : undefined
}
