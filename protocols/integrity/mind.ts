// Gaeta and Grangetto, "Malicious Node Identification in Coded Distributed Storage Systems under
// Pollution Attacks", Algorithm 1. Line numbers are the paper's.
import type { Field } from '../coding/field.ts'
import { shuffled, type Random } from '../coding/random.ts'
import { decodesWithoutAny, isCertain, LinearSystem, type Equation } from './equations.ts'

/** Some of one storage node's fragments, judged together. */
export interface VirtualNode {
  node: number
  equations: readonly Equation[]
}

export interface MindParameters {
  /** Source fragments: the length of every row. */
  k: number
  /** Fragments in a virtual node. A storage node's last one has whatever is left. */
  x: number
  /** Virtual nodes in the working set. */
  w: number
  /** N_att. */
  attempts: number
}

export type MindResult =
  | { kind: 'hit'; attempts: number; honest: VirtualNode[]; malicious: VirtualNode[] }
  | { kind: 'miss'; attempts: number }

/** Lines 1-5. */
export function virtualNodes(nodes: ReadonlyArray<readonly Equation[]>, x: number): VirtualNode[] {
  return nodes.flatMap((equations, node) =>
    Array.from({ length: Math.ceil(equations.length / x) }, (_, j) => ({
      node,
      equations: equations.slice(j * x, (j + 1) * x)
    }))
  )
}

function systemOf(field: Field, k: number, set: readonly VirtualNode[]): LinearSystem | undefined {
  const system = new LinearSystem(field, k)
  return set.every(({ equations }) => system.tryAdd(equations)) ? system : undefined
}

/**
 * Line 18: the honest fragments are certain, and putting any malicious node in the place of any honest one shows
 * pollution.
 */
function isConvincing(
  field: Field,
  k: number,
  honest: readonly VirtualNode[],
  malicious: readonly VirtualNode[]
): boolean {
  const groups = honest.map(({ equations }) => equations)
  // Honest nodes that decode have the working set's solution, which every malicious node is known to contradict.
  return (
    isCertain(
      field,
      groups.flat().map(each => each.slice(0, k))
    ) &&
    (malicious.length === 0 ||
      decodesWithoutAny(field, k, groups, rest => malicious.every(({ equations }) => !rest.tryAdd(equations))))
  )
}

/**
 * Looks for a clean, decodable working set, and sorts every other virtual node by whether it agrees.
 * `nodes` holds each storage node's equations, however many. Colluders with k fragments can make a hit wrong.
 */
export function mind(
  field: Field,
  nodes: ReadonlyArray<readonly Equation[]>,
  { k, x, w, attempts }: MindParameters,
  random: Random
): MindResult {
  const all = virtualNodes(nodes, x)
  for (let attempt = 1; attempt <= attempts; attempt++) {
    const order = shuffled(random, all)
    const working = systemOf(field, k, order.slice(0, w))
    if (working?.decodable !== true) continue
    // The working set has full rank, so adding a node that agrees leaves it as it is.
    const malicious = order.slice(w).filter(({ equations }) => !working.tryAdd(equations))
    const honest = all.filter(each => !malicious.includes(each))
    if (isConvincing(field, k, honest, malicious)) return { kind: 'hit', attempts: attempt, honest, malicious }
  }
  return { kind: 'miss', attempts }
}
