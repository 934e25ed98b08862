import { MAX_SLOTS, type Code, type CodeSpec } from '../coding/code.ts'
import { chooseCode } from '../coding/codes.ts'
import { range } from '../coding/subsets.ts'
import { WeftError } from '../errors.ts'
import { codesWith, flagsOf, repairsAsStated, type Threats } from './candidates.ts'
import { figuresOf, reedSolomon, type CodeFigures, type Conditions, type Yardstick } from './figures.ts'

export interface Wishes extends Threats, Conditions {
  /** Members who can hold a slot, the owner included. */
  members: number
  /** The highest chance of being unreadable that the owner accepts. */
  unreadable: number
  /** The widest code to consider. */
  slots?: number
}

export interface Choice extends CodeFigures, Omit<CodeSpec, 'systematic' | 'repairTaps'> {
  /** Whether a read's bounded search for honest slots covers every set of them. */
  searchable: boolean
  /** What sets it apart, besides being the cheapest of its kind. */
  merits: Array<'least-storage' | 'least-repair' | 'default'>
  flags: string
}

export interface Plan {
  /** The widest code that was considered. */
  slots: number
  /** Whether the codes leave a member free to take a rebuilt slot. */
  spare: boolean
  /** `unreadable` when no code is readable often enough, and the nearest come first. */
  rankedBy: 'cost' | 'unreadable'
  /** Best first. */
  codes: Choice[]
  yardsticks: Yardstick[]
}

interface Candidate extends CodeFigures {
  code: Code
}

/** Up to this width a reader can try every set of slots, and so is sure to get past any liars. */
const SEARCHABLE_SLOTS = 14

/**
 * Room for as much data as protection, but against liars no wider than a reader can search, if any code fits in that.
 */
function usualSlots({ losses, liars, eavesdroppers }: Threats): number {
  const least = losses + liars + eavesdroppers + 1
  return liars > 0 && least <= SEARCHABLE_SLOTS ? SEARCHABLE_SLOTS : Math.max(SEARCHABLE_SLOTS, 2 * least)
}

function leastSlots(threats: Threats): number | undefined {
  return range(MAX_SLOTS + 1).find(n => codesWith(n, threats).length > 0)
}

function nothingFits(wishes: Wishes, widest: number): WeftError {
  const { members, losses, liars, eavesdroppers } = wishes
  const needed = leastSlots(wishes)
  const mostOf = (threat: keyof Threats): string[] => {
    const most = range(Math.min(wishes[threat], widest)).findLast(
      count => codesWith(widest, { ...wishes, [threat]: count }).length > 0
    )
    return most === undefined ? [] : [`--${threat} ${most}`]
  }
  const lesser = [...mostOf('losses'), ...mostOf('liars'), ...mostOf('eavesdroppers')]
  const lower =
    lesser.length > 0
      ? `ask for ${lesser.join(' or ')}`
      : 'lower more than one of --losses, --liars and --eavesdroppers'
  const why =
    `Each loss (${losses}), liar (${liars}) and eavesdropper (${eavesdroppers}) takes up a slot, ` +
    'and the data needs one more'
  if (needed === undefined)
    return new WeftError(
      'usage',
      `No code fits. ${why}, but an object has at most ${MAX_SLOTS} slots.\nInstead, ${lower}.`
    )
  if (needed <= members)
    return new WeftError('usage', `No code fits in --slots ${widest}. ${why}.\nUse --slots ${needed}, or ${lower}.`)
  return new WeftError(
    'usage',
    `No code fits a swarm of ${members}. ${why}.\n` +
      `Grow to ${needed} members (${needed + 1} leaves one spare for repairs), or ${lower}.`
  )
}

/** Differences that are only rounding count as ties, so that the next measure decides. */
function by(...measures: Array<keyof CodeFigures>): (a: Candidate, b: Candidate) => number {
  return (a, b) =>
    measures
      .map(measure => (Math.abs(a[measure] - b[measure]) > 1e-9 * a[measure] ? a[measure] - b[measure] : 0))
      .find(Boolean) ?? 0
}

/** Reed-Solomon on as many slots as the best code, surviving as many losses. */
function yardsticksFor({ n, losses }: Choice, conditions: Conditions): Yardstick[] {
  const k = Math.max(1, n - losses - conditions.liars)
  const batches = losses < 2 ? [1] : [1, Math.max(2, Math.ceil(losses / 2))]
  return batches.map(batch => reedSolomon(n, k, batch, conditions))
}

function toChoice({ code: { spec }, ...figures }: Candidate, merits: Choice['merits']): Choice {
  const { name, n, k, d, alpha, secrecy, liars, hashTable } = spec
  const searchable = n <= SEARCHABLE_SLOTS
  return { name, n, k, d, alpha, secrecy, liars, hashTable, ...figures, searchable, merits, flags: flagsOf(spec) }
}

/** The best code of each kind, the extremes of storage and of repair traffic, and what `put` would pick unasked. */
export function plan(wishes: Wishes): Plan {
  const { members } = wishes
  const widest = Math.min(members, MAX_SLOTS, wishes.slots ?? usualSlots(wishes))
  const all = range(widest + 1)
    .flatMap(n => codesWith(n, wishes))
    .map(code => ({ code, ...figuresOf(code, wishes) }))
  if (all.length === 0) throw nothingFits(wishes, widest)

  const spare = all.some(({ code }) => code.spec.n < members)
  const roomy = all.filter(({ code }) => !spare || code.spec.n < members)
  const readable = roomy.filter(({ unreadable }) => unreadable <= wishes.unreadable)
  const rankedBy = readable.length > 0 ? 'cost' : 'unreadable'
  const order = by(rankedBy, 'cost', 'unreadable')
  const ranked = (readable.length > 0 ? readable : roomy).sort(order)

  const trials = new Map<Code, boolean>()
  const works = ({ code }: Candidate): boolean => {
    const result = trials.get(code) ?? repairsAsStated(code)
    trials.set(code, result)
    return result
  }
  const kindOf = ({ code: { spec } }: Candidate): string => `${spec.name} ${spec.liars} ${spec.hashTable}`
  const defaultFlags = flagsOf(chooseCode({}, members).spec)
  const merited: Array<[Choice['merits'][number], Candidate | undefined]> = [
    ['least-storage', rankedBy === 'cost' ? ranked.toSorted(by('storage')).find(works) : undefined],
    ['least-repair', rankedBy === 'cost' ? ranked.toSorted(by('meanRepair')).find(works) : undefined],
    ['default', ranked.find(({ code }) => flagsOf(code.spec) === defaultFlags)]
  ]
  const chosen = new Set([
    ...[...new Set(ranked.map(kindOf))].map(kind =>
      ranked.find(candidate => kindOf(candidate) === kind && works(candidate))
    ),
    ...merited.map(([, candidate]) => candidate)
  ])
  const meritsOf = (candidate: Candidate): Choice['merits'] =>
    merited.filter(([, holder]) => holder === candidate).map(([merit]) => merit)
  const codes = ranked
    .filter(candidate => chosen.has(candidate))
    .map(candidate => toChoice(candidate, meritsOf(candidate)))
  return {
    slots: Math.max(...roomy.map(({ code }) => code.spec.n)),
    spare,
    rankedBy,
    codes,
    yardsticks: yardsticksFor(codes[0], wishes)
  }
}
