import type { Field } from './field.ts'
import type { Matrix } from './matrix.ts'
import type { Random } from './random.ts'

export const CODE_NAMES = ['rlnc', 'mbr', 'msr', 'rskr'] as const
export type CodeName = (typeof CODE_NAMES)[number]

export const MAX_SLOTS = 32
export const MAX_SOURCE_ROWS = 256

/** Everything that decides a code's matrices. It is stored in the object's header. */
export interface CodeSpec {
  name: CodeName
  /** Slots. */
  n: number
  /** Slots that a read needs. */
  k: number
  /** Helpers in an ordinary repair. */
  d: number
  /** Fragments of each segment in one slot. */
  alpha: number
  /** Whether the index keeps each segment's inner products. */
  hashTable: boolean
  /** Whether the first k slots hold the source rows as they are. */
  systematic: boolean
  /** ℓ: this many holders together learn nothing, even if the cipher falls. */
  secrecy: number
  /** m: how many of those ℓ may also have seen their slots' repairs. It is 0 for every code but `msr`. */
  repairTaps: number
  /** b: any k slots decode with this many liars among them. It is 0 for every code but `rskr`. */
  liars: number
}

/** The rows of some of an object's slots, by slot. */
export type SlotRows = ReadonlyMap<number, Matrix>

export interface RepairRequest {
  slot: number
  /** Every other slot that still counts. The new rows must be decodable together with these. Exact codes ignore it. */
  others: SlotRows
  /** The slots among `others` that may be asked for data, best first. */
  helpers: readonly number[]
  /**
   * Helpers to use beyond d, if there are that many, so that the newcomer can find liars. `combine` gives them no
   * weight.
   */
  spare?: number
  random: Random
}

/** The same for every segment: each helper sends `mix` × its fragments, and `combine` × all that is the new share. */
export interface RepairPlan {
  helpers: Array<{ slot: number; mix: Matrix }>
  combine: Matrix
  /** The new share's rows. */
  rows: Matrix
}

/** What one slot sent, as any linear image of the fragments, such as their fingerprints. */
export interface SlotValues {
  slot: number
  /** All α fragments in a read; the one fragment of its stream in a repair. */
  values: Matrix
}

/**
 * A code's own way of finding liars. It returns the slots that it finds wrong, or nothing if it sees errors that it
 * cannot place.
 */
export interface Corrector {
  readonly method: 'on-demand' | 'puncturing'
  inShares: (received: readonly SlotValues[]) => number[] | undefined
  /**
   * Among the streams of a repair of `slot`. Only for codes in which a helper's stream does not depend on who else
   * helps.
   */
  inRepair?: (slot: number, received: readonly SlotValues[]) => number[] | undefined
}

/**
 * A linear code, as small matrices only: a fragment is its row times the segment's source rows.
 * Storing, reading, auditing and repairing work from these matrices, whichever code made them.
 */
export interface Code {
  readonly spec: CodeSpec
  readonly field: Field
  /** B: the length of every row. */
  readonly sourceRows: number
  /** The first `dataRows` source rows hold data. The rest are filled with random bytes. */
  readonly dataRows: number
  /** Rows for all n slots of a new object. */
  drawRows: (random: Random) => Matrix[]
  /** Rows for one slot, for a repairer that can decode. */
  redrawRows: (slot: number, others: SlotRows, random: Random) => Matrix
  /** A repair from helpers' streams, or nothing if these helpers cannot do it. */
  planRepair: (request: RepairRequest) => RepairPlan | undefined
  /** A slot whose rows break the promise that any k slots decode, as can follow two concurrent repairs. */
  findDeficient: (rows: SlotRows, random: Random) => number | undefined
  readonly corrector?: Corrector
}
