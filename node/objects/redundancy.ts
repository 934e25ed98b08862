import type { CodeSpec } from '../../protocols/coding/code.ts'
import { MEMBERS_FOR_DEFAULT } from '../../protocols/coding/codes.ts'
import type { Manifest } from '../../protocols/format/manifest.ts'
import type { Context } from './context.ts'

/** How many members can be lost, even if they are those with the most slots. */
export function membersSurvived ({ n, k }: CodeSpec, allocation: readonly number[]): number {
  let left = n
  return allocation.toSorted((a, b) => b - a).findIndex(slots => (left -= slots) < k)
}

/** What an owner should know about how safe a new object is. */
export function placementWarnings ({ network, me }: Context, manifest: Manifest): string[] {
  const { shape, allocation } = manifest.header.value
  const warnings = []
  if (manifest.records.every(record => record.value.member === me.member)) {
    warnings.push('THE ONLY COPY IS ON YOUR OWN DISK, and it survives no loss at all. Invite members, then store it again.')
  } else if (membersSurvived(shape.code, allocation) === 0) {
    warnings.push('THE LOSS OF ONE MEMBER CAN DESTROY THIS OBJECT. Choose a code or an allocation with more to spare.')
  }
  const members = (peers: string[]): number => new Set(peers.map(peer => network.roster.peer(peer)?.member)).size
  const known = members(network.roster.peers().filter(peer => !network.roster.isRevoked(peer)).map(({ peer }) => peer))
  const online = members([me.peer, ...network.mesh.online()])
  if (online < Math.min(known, MEMBERS_FOR_DEFAULT) && allocation.length < MEMBERS_FOR_DEFAULT - 1) {
    warnings.push(`Only ${online} of ${known} members are online. Stored again when more are, it could survive more losses.`)
  }
  return warnings
}
