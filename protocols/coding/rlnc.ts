import { WeftError } from '../errors.ts'
import { keepsRank } from './any-k.ts'
import type { Code, CodeSpec, RepairPlan, RepairRequest, SlotRows } from './code.ts'
import type { Field } from './field.ts'
import { identity, multiply, randomMatrix, type Matrix } from './matrix.ts'
import type { Random } from './random.ts'
import { range } from './subsets.ts'

const DRAWS_PER_REPAIR_SIZE = 20
const DRAWS_PER_SLOT = 200

/** The rank that j slots must have, for j = 1 … k: the min-cut Σ_{i<j} min(α, d−i). The last is B. */
export function rankFloors({ k, d, alpha }: Pick<CodeSpec, 'k' | 'd' | 'alpha'>): number[] {
  let sum = 0
  return range(k).map(i => (sum += Math.min(alpha, d - i)))
}

/** Random linear network coding with functional repair: a rebuilt slot gets new random rows. */
export function rlnc(spec: CodeSpec, field: Field): Code {
  const { n, k, d, alpha } = spec
  const floors = rankFloors(spec)
  const sourceRows = floors[k - 1]

  function drawSlot(others: readonly Matrix[], random: Random): Matrix {
    for (let draw = 0; draw < DRAWS_PER_SLOT; draw++) {
      const rows = randomMatrix(field, alpha, sourceRows, random)
      if (keepsRank(field, floors, rows, others, random)) return rows
    }
    throw new WeftError(
      'bad-code',
      `Random rows cannot make every ${k} of ${n} slots decodable with α = ${alpha}. Raise --alpha, or lower -n.`
    )
  }

  /** How many fragments each of `count` helpers sends when `total` are shared out evenly. */
  function shareOut(total: number, count: number): number[] {
    return range(count).map(i => Math.floor((total + count - 1 - i) / count))
  }

  /** The fewest fragments that can do: those from outside any j−1 helpers must lift their rank to floor j. */
  function leastTotal(count: number): number {
    const enough = (total: number): boolean =>
      floors.every(
        (floor, j) =>
          shareOut(total, count)
            .slice(j)
            .reduce((sum, sent) => sum + sent, 0) >=
          floor - (floors[j - 1] ?? 0)
      )
    let total = count
    while (!enough(total)) total++
    return total
  }

  function planRepair({ others, helpers, random }: RepairRequest): RepairPlan | undefined {
    const chosen = helpers.slice(0, d)
    if (chosen.length < k) return undefined
    const otherRows = [...others.values()]
    for (let total = leastTotal(chosen.length); total <= chosen.length * alpha; total++) {
      for (let draw = 0; draw < DRAWS_PER_REPAIR_SIZE; draw++) {
        const mixes = shareOut(total, chosen.length).map((sent, i) => ({
          slot: chosen[i],
          mix: sent === alpha ? identity(alpha) : randomMatrix(field, sent, alpha, random)
        }))
        const combine = randomMatrix(field, alpha, total, random)
        const rows = multiply(
          field,
          combine,
          mixes.flatMap(({ slot, mix }) => multiply(field, mix, others.get(slot) ?? []))
        )
        if (keepsRank(field, floors, rows, otherRows, random)) return { helpers: mixes, combine, rows }
      }
    }
    return undefined
  }

  function findDeficient(rows: SlotRows, random: Random): number | undefined {
    const entries = [...rows]
    const matrices = entries.map(([, matrix]) => matrix)
    return entries.find(([, matrix], i) => !keepsRank(field, floors, matrix, matrices.slice(0, i), random))?.[0]
  }

  return {
    spec,
    field,
    sourceRows,
    dataRows: sourceRows,
    drawRows: random => range(n).reduce<Matrix[]>(drawn => [...drawn, drawSlot(drawn, random)], []),
    redrawRows: (_slot, others, random) => drawSlot([...others.values()], random),
    planRepair,
    findDeficient
  }
}
