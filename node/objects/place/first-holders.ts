import type { Code } from '../../../protocols/coding/code.ts'
import { WeftError } from '../../../protocols/errors.ts'
import { slotGroupsOf } from '../../../protocols/format/header.ts'
import { Layout, rowBytesFor } from '../../../protocols/format/layout.ts'
import { digestBytesFor } from '../../../protocols/format/object-index.ts'
import { WARRANT_BYTES } from '../../../protocols/format/warrant.ts'
import { plural } from '../../base/units.ts'
import type { SwarmContext } from '../../swarm/context.ts'
import { describeFailure, isLackOfRoom, SlotUpload } from './slot-upload.ts'
import { howToMakeRoom, noRoom, type Candidate } from './survey.ts'

/** A share's checksums are a 4,000th of it. */
const CHECKSUM_SHARE = 1 / 4000
const RECORD_BYTES = 450 + WARRANT_BYTES
/** With a recoded copy's note, and a grant that names keepers. */
const HEADER_AND_GRANT_BYTES = 2048 + 2 * WARRANT_BYTES

/** About what one share takes on disk. A tree's index comes on top, and is granted as it arrives. */
export function expectedShareBytes(code: Code, dataBytes: number): number {
  const rowBytes = rowBytesFor(code)
  const indexBytes = Math.min(2 ** 27, 256 + Math.ceil(dataBytes / rowBytes / code.dataRows) * digestBytesFor(code))
  const { shareBytes } = new Layout({ code: code.spec, rowBytes, dataBytes, indexBytes })
  return (
    Math.ceil(shareBytes * (1 + CHECKSUM_SHARE)) +
    HEADER_AND_GRANT_BYTES +
    code.spec.n * (RECORD_BYTES + code.spec.alpha * code.sourceRows)
  )
}

/** Opens `count` slots in a row on one member: all of them, or none. */
async function openGroup(
  context: SwarmContext,
  candidate: Candidate,
  firstSlot: number,
  count: number,
  terms: { alpha: number; expectedBytes: number; history?: boolean }
): Promise<SlotUpload[]> {
  const uploads: SlotUpload[] = []
  try {
    for (let slot = firstSlot; slot < firstSlot + count; slot++)
      uploads.push(await SlotUpload.open(context, slot, candidate, terms))
    return uploads
  } catch (error) {
    for (const upload of uploads) upload.close()
    throw error
  }
}

/** For one share. */
export interface RoomTerms {
  /** A holder must have offered this much. */
  neededBytes: number
  /** And it sets this much aside. */
  reservedBytes: number
  /** See `ShareFor`. */
  history?: boolean
  /** Told of each peer that has less room than it offered. */
  onFull: (peer: string) => void
}

/** Opens an upload for every slot, giving each group to the best candidate that accepts it. */
export async function openFirstHolders(
  context: SwarmContext,
  code: Code,
  allocation: readonly number[],
  candidates: readonly Candidate[],
  { neededBytes, reservedBytes, history, onFull }: RoomTerms
): Promise<SlotUpload[]> {
  if (candidates.length < allocation.length) {
    const what = allocation.length < code.spec.n ? 'allocation' : 'code'
    throw new WeftError(
      'too-few-members',
      `This ${what} needs ${plural(allocation.length, 'member')}, and ${candidates.length} online can hold ` +
        'shares.\nChoose a smaller -n, give members several slots with --allocation, or leave the code to Weft.'
    )
  }
  const groups = slotGroupsOf(allocation)
  const waiting = [...candidates]
  const take = (slots: number): Candidate | undefined => {
    const at = waiting.findIndex(candidate => candidate.freeBytes >= slots * neededBytes)
    return at < 0 ? undefined : waiting.splice(at, 1)[0]
  }
  const largestFirst = [...allocation.entries()].sort(([, a], [, b]) => b - a)
  const firstChoices = largestFirst.map(([, slots]) => take(slots))
  if (firstChoices.includes(undefined))
    throw noRoom(candidates, allocation.length, largestFirst[firstChoices.indexOf(undefined)][1] * neededBytes)

  const terms = { alpha: code.spec.alpha, expectedBytes: reservedBytes, history }
  let refusal: unknown
  const opened = await Promise.all(
    largestFirst.map(async ([group, slots], i) => {
      for (let candidate = firstChoices[i]; candidate !== undefined; candidate = take(slots)) {
        try {
          return await openGroup(context, candidate, groups.indexOf(group), slots, terms)
        } catch (error) {
          const reason = describeFailure(error)
          context.log.debug({ peer: candidate.peer, reason }, 'a member would not take its share')
          refusal = error
          if (isLackOfRoom(error)) onFull(candidate.peer)
        }
      }
      return []
    })
  )
  const uploads = opened.flat().sort((a, b) => a.slot - b.slot)
  if (uploads.length === groups.length) return uploads
  for (const upload of uploads) upload.close()
  context.signal.throwIfAborted()
  throw new WeftError(
    isLackOfRoom(refusal) ? 'no-space' : 'holder-failed',
    `A member would not take its share (${describeFailure(refusal)}), and no other has room.\n` +
      `Nothing was stored. ${isLackOfRoom(refusal) ? howToMakeRoom(candidates) : 'Try again.'}`
  )
}
