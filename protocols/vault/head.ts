// A head is one machine's latest word on one vault. Every member keeps it, and only its owner can open it.
import { z } from 'zod'
import { bytesUpTo, count, hex32, hexOf, peerIdText, version1 } from '../format/cbor.ts'
import { hashOf, type Signed } from '../format/signed.ts'
import { eraOf, machineFormat, WARRANT_BYTES, type Warrant } from '../format/warrant.ts'

export const MAX_HEAD_BYTES = 8192
export const MAX_SEALED_HEAD_BYTES = 7000
/** A head names this many of its own machine's earlier ones. Any that is further back is taken to be among its ancestors. */
export const ANCESTORS = 16
export const HEADS_PER_MACHINE = 4
export const HEADS_PER_VAULT = 32

export type HeadStatement = z.infer<typeof headStatement> & { by?: Warrant }
const headStatement = z.object({
  v: version1,
  owner: hex32,
  vault: hexOf(16),
  machine: peerIdText,
  /** One more than that of any head of the vault that its machine knew. */
  sequence: count,
  /** The tags of heads whose histories are part of its own. */
  before: z.array(hexOf(8)).max(ANCESTORS + HEADS_PER_VAULT),
  at: count,
  /** If the vault has a schedule: when the next backup is due, and when its absence is cause for alarm. */
  due: z.object({ at: count, alarmAt: count }).optional(),
  /** The vault has been removed, so this head may make room for another vault's. */
  ended: z.literal(true).optional(),
  sealed: bytesUpTo(MAX_SEALED_HEAD_BYTES)
})

export type Head = Signed<HeadStatement>
export const headFormat = machineFormat<HeadStatement>('head', headStatement, MAX_HEAD_BYTES - WARRANT_BYTES)

const tags = new WeakMap<Head, string>()

export function headTag(head: Head): string {
  const tag = tags.get(head) ?? hashOf(head).slice(0, 16)
  tags.set(head, tag)
  return tag
}

function highestFirst(a: Head, b: Head): number {
  return b.value.sequence - a.value.sequence || headTag(a).localeCompare(headTag(b))
}

/**
 * Which of one vault's heads a member keeps, highest first. Only a machine's own heads displace its earlier ones. Those of
 * one machine that do not descend from each other all stay: its disk may have been put back to an old image. Those of an
 * earlier era than another all go.
 */
export function headsToKeep(heads: readonly Head[]): Head[] {
  const kept: Head[] = []
  const era = Math.max(...heads.map(eraOf))
  for (const head of heads.filter(each => eraOf(each) === era).sort(highestFirst)) {
    const { machine, sequence } = head.value
    const higher = kept.map(({ value }) => value).filter(each => each.machine === machine)
    const isPast = higher.some(each => each.before.includes(headTag(head)) || each.sequence > sequence + ANCESTORS)
    if (!isPast && higher.length < HEADS_PER_MACHINE) kept.push(head)
  }
  return kept.slice(0, HEADS_PER_VAULT)
}

/** Those that no other has taken into its own history. */
export function latestHeads(heads: readonly Head[]): Head[] {
  const covered = new Set(heads.flatMap(({ value }) => value.before))
  return heads.filter(head => !covered.has(headTag(head)))
}

/** What a machine's next head says of those that it knows, which are highest first. */
export function succeeding(heads: readonly Head[], machine: string): Pick<HeadStatement, 'sequence' | 'before'> {
  const ancestors = heads.find(({ value }) => value.machine === machine)?.value.before.slice(0, ANCESTORS) ?? []
  const [own, others] = [true, false].map(isOwn =>
    heads.filter(({ value }) => (value.machine === machine) === isOwn).map(headTag)
  )
  return {
    sequence: (heads.at(0)?.value.sequence ?? 0) + 1,
    before: [...new Set([...own, ...ancestors, ...others])]
  }
}
