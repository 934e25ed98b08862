// Pawar, El Rouayheb and Ramchandran, "Securing Dynamic Distributed Storage Systems against Eavesdropping and
// Adversarial Attacks", §V-D: a nested MDS code whose symbols are each stored in two slots.
// Every row made here is part of the stored format.
import type { Code, CodeSpec, RepairPlan, RepairRequest } from './code.ts'
import type { Field } from './field.ts'
import { identity, unitRow, type Matrix } from './matrix.ts'
import { puncture, type OuterCode } from './puncturing.ts'
import { neighbours, symbolsOf } from './repetition-layout.ts'
import { checkRskr, outerKind, rskrRows } from './rskr-limits.ts'
import { range } from './subsets.ts'

/**
 * Symbol s is a polynomial's value at the field element s. The random rows are its low coefficients and the data
 * rows its high ones, so the random part is a Reed-Solomon code by itself: the nesting of Definition 4.
 */
export function outerCode(spec: CodeSpec, field: Field): OuterCode {
  checkRskr(spec, field.order)
  const { sourceRows, dataRows } = rskrRows(spec)
  const isParity = outerKind(spec) === 'parity'

  function symbolRow(symbol: number): Uint8Array {
    // As in Example 3: the sum of the one data row and all the keys, and then each key.
    if (isParity) return symbol === 0 ? new Uint8Array(sourceRows).fill(1) : unitRow(sourceRows, symbol)
    const row = unitRow(sourceRows, dataRows % sourceRows)
    for (let degree = 1, power = 1; degree < sourceRows; degree++) {
      power = field.mul(power, symbol)
      row[(dataRows + degree) % sourceRows] = power
    }
    return row
  }

  return { spec, field, sourceRows, symbolRow }
}

/** Exact repair by plain transfer: a newcomer downloads just what it will store, so a repair shows nothing more. */
export function rskr(spec: CodeSpec, field: Field): Code {
  const { n, alpha, liars, hashTable } = spec
  const outer = outerCode(spec, field)
  const rowsOf = (slot: number): Matrix => symbolsOf(n, slot).map(outer.symbolRow)

  function planRepair({ slot, helpers }: RepairRequest): RepairPlan | undefined {
    const needed = neighbours(n, slot)
    if (!needed.every(helper => helpers.includes(helper))) return undefined
    return {
      helpers: needed.map(helper => ({ slot: helper, mix: [unitRow(alpha, neighbours(n, helper).indexOf(slot))] })),
      combine: identity(alpha),
      rows: rowsOf(slot)
    }
  }

  return {
    spec,
    field,
    ...rskrRows(spec),
    drawRows: () => range(n).map(rowsOf),
    redrawRows: rowsOf,
    planRepair,
    findDeficient: rows =>
      [...rows].find(([slot, held]) => Buffer.compare(Buffer.concat(held), Buffer.concat(rowsOf(slot))) !== 0)?.[0],
    // At the hash table's higher rate, two different sources can each survive a puncturing.
    ...(liars > 0 &&
      !hashTable && {
        corrector: { method: 'puncturing', inShares: received => puncture(outer, received)?.wrongSlots }
      })
  }
}
