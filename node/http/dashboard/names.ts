// What members and peers are called. The peer sees to it that no two names look alike.
import { state } from './state.ts'
import { printable, shortName } from './text.ts'

/** One that has no name goes by the end of a peer's ID, as on the command line. */
export function memberName(member: string): string {
  const { status, peers } = state
  const known = member === status?.member ? status : peers.find(each => each.member === member)
  return typeof known?.name === 'string' ? printable(known.name) : shortName(known?.peer ?? member)
}

export function peerName(peer: string): string {
  if (peer === state.status?.peer) return 'this peer'
  const known = state.peers.find(each => each.peer === peer)
  if (known?.mine === true) return `your peer ${shortName(peer)}`
  return typeof known?.name === 'string' ? printable(known.name) : shortName(peer)
}
