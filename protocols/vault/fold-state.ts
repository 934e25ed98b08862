// What a version says of its vault's journals.
import { z } from 'zod'
import type { Random } from '../coding/random.ts'
import { count, fromCbor, hexOf, malformed, toCbor, version1 } from '../format/cbor.ts'
import { seal, unseal } from '../format/seal.ts'
import { journalName, type JournalName } from '../format/vault-note.ts'
import { eraStart } from '../format/warrant.ts'
import type { VaultKeys } from './keys.ts'

const MAX_STREAMS = 256
const CONTEXT = Buffer.from('folded')

export type FoldState = z.infer<typeof foldStateSchema>
const foldStateSchema = z.object({
  v: version1,
  /** The last journal of each stream that is folded, oldest first. So a second writer's are never taken for folded. */
  streams: z.array(journalName).max(MAX_STREAMS),
  /** Stands for the streams that no longer fit in the list. */
  floor: count,
  /** The multipart uploads that are open, and the sequences of the folded journals that stay for their sake. */
  uploads: z.array(hexOf(16)),
  pinned: z.array(count)
})

export const NOTHING_FOLDED: FoldState = { v: 1, streams: [], floor: 0, uploads: [], pinned: [] }

export function isFolded({ streams, floor }: FoldState, { stream, sequence }: JournalName): boolean {
  return sequence <= Math.max(floor, streams.find(each => each.stream === stream)?.sequence ?? 0)
}

export function withFolded(state: FoldState, names: readonly JournalName[]): FoldState {
  const sorted = [...state.streams, ...names].sort((a, b) => a.sequence - b.sequence)
  const streams = [...new Map(sorted.map(({ stream, sequence }) => [stream, { stream, sequence }])).values()].sort(
    (a, b) => a.sequence - b.sequence
  )
  const floor = Math.max(state.floor, streams.at(-MAX_STREAMS - 1)?.sequence ?? 0)
  return { ...state, streams: streams.slice(-MAX_STREAMS), floor }
}

export function sealFoldState(secret: Uint8Array, state: FoldState, random: Random): Uint8Array {
  return seal(secret, toCbor(foldStateSchema, state), CONTEXT, random)
}

export function openFoldState(secret: Uint8Array, sealed: Uint8Array | undefined): FoldState {
  if (sealed === undefined) return NOTHING_FOLDED
  const plain = unseal(secret, sealed, CONTEXT)
  if (plain === undefined) throw malformed('version')
  return fromCbor(foldStateSchema, plain, 'version')
}

/** It speaks for no journal of a later era than that of the key which sealed it, however high it counts. */
export function foldStateOf(keys: VaultKeys, sealed: Uint8Array | undefined): FoldState {
  if (sealed === undefined) return NOTHING_FOLDED
  const opener = keys.openers('journals').find(({ key }) => unseal(key, sealed, CONTEXT) !== undefined)
  if (opener === undefined) throw malformed('version')
  const state = openFoldState(opener.key, sealed)
  const bounded = (sequence: number): number => Math.min(sequence, eraStart(opener.era + 1) - 1)
  const streams = state.streams.map(({ stream, sequence }) => ({ stream, sequence: bounded(sequence) }))
  return { ...state, streams, floor: bounded(state.floor) }
}
