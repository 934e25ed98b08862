import { chooseCode } from '../../../protocols/coding/codes.ts'
import { WeftError } from '../../../protocols/errors.ts'
import { fitted, withRoomFor, type Placement } from '../../objects/place/placement.ts'
import { choosePlacement } from '../../objects/write/store-object.ts'
import type { VaultContext } from '../state/context.ts'
import type { Vault } from '../state/vault.ts'

/** New data leaves this much free at each holder, so that a full bucket can still journal its deletions, and fold. */
const RESERVE_BYTES = 4 * 1024 * 1024
/** Up to this size, what a journal costs is the number of its holders. */
const COPIED_BYTES = 256 * 1024

/** A write that is acknowledged must outlive this machine, if there is any other member to hold it. */
export async function placeInSwarm(context: VaultContext, { settings }: Vault): Promise<Placement> {
  const { me, network } = context
  const placement = await choosePlacement(context, settings.flags, 0)
  const isOther = ({ member }: { member: string }): boolean => member !== me.member
  const staying = network.roster.peers().filter(peer => !network.roster.isRevoked(peer) && !peer.card.value.left)
  if (staying.some(isOther) && !placement.candidates.some(isOther))
    throw new WeftError(
      'too-few-members',
      'No other member that takes shares is online, so nothing can be stored safely.'
    )
  return placement
}

export function withReserve(placement: Placement): Placement {
  const candidates = placement.candidates.map(each => ({
    ...each,
    freeBytes: Math.max(0, each.freeBytes - RESERVE_BYTES)
  }))
  return { ...placement, candidates }
}

export async function placeData(context: VaultContext, vault: Vault): Promise<Placement> {
  return withReserve(await placeInSwarm(context, vault))
}

/** Whole copies survive as many losses as the default code does, on fewer members. */
export function forJournal(given: Placement, bytes: number): Placement {
  const placement = fitted(given, bytes)
  const { n, k } = placement.code.spec
  if (placement.isChosen || bytes > COPIED_BYTES || k === 1) return placement
  const code = chooseCode({ n: n - k + 1, k: 1 }, placement.candidates.length)
  if (withRoomFor(placement.candidates, code, bytes).length < code.spec.n) return placement
  return { ...placement, code, allocation: new Array<number>(code.spec.n).fill(1), isChosen: true }
}
