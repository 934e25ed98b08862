// What a member's machines are called. A name is in the certificate, which the member key signs, so a stolen machine
// cannot take another's.
import { WeftError } from '../../../protocols/errors.ts'
import { peerIdText } from '../../../protocols/format/cbor.ts'
import type { KnownPeer } from '../../../protocols/format/credential.ts'
import { tidyName } from '../../../protocols/format/member-name.ts'
import { quoted } from '../../../protocols/format/names.ts'
import type { Retirement } from '../../../protocols/format/retirement.ts'

const TAG_LENGTH = 6

export interface Machine {
  peer: string
  /** As it is shown. Machines of one name get the end of their IDs as a tag. */
  name: string
  /** As it was given, if it was. */
  given?: string
  retired: boolean
}

interface Source {
  peers: () => KnownPeer[]
  retirementsOf: (member: string) => readonly Retirement[]
}

/** Those in use come first. */
export function machinesOf(roster: Source, member: string): Machine[] {
  const inUse = roster
    .peers()
    .filter(known => known.member === member)
    .map(({ peer, card }) => ({ peer, given: card.value.credential.certificate.value.name, retired: false }))
    .sort((a, b) => (a.given ?? '').localeCompare(b.given ?? '') || (a.peer < b.peer ? -1 : 1))
  const retired = new Map(roster.retirementsOf(member).map(({ value }) => [value.peer, value.name]))
  const all = [...inUse, ...[...retired].map(([peer, given]) => ({ peer, given, retired: true }))]
  return all.map(machine => {
    const { peer, given } = machine
    const tag = peer.slice(-TAG_LENGTH)
    const isShared = all.some(other => other !== machine && other.given?.toLowerCase() === given?.toLowerCase())
    return { ...machine, name: given === undefined ? tag : `${given}${isShared ? `~${tag}` : ''}` }
  })
}

/** For a message. One that is not known is called by its ID, by which it can still be retired. */
export function machineName(roster: Source, member: string, peer: string): string {
  return machinesOf(roster, member).find(machine => machine.peer === peer)?.name ?? peer
}

/**
 * The machine that a person means by its name, its peer ID or the end of that. Of several that fit, it takes the only one
 * that `isLikely`: a machine that replaces another often has the same name.
 */
export function resolveMachine(
  roster: Source,
  member: string,
  text: string,
  isLikely: (machine: Machine) => boolean = () => true
): Machine {
  const typed = tidyName(text)
  const fitting = machinesOf(roster, member).filter(
    ({ peer, name, given }) =>
      [name, given].some(each => each?.toLowerCase() === typed.toLowerCase()) ||
      (typed.length >= TAG_LENGTH && peer.endsWith(typed))
  )
  const meant = fitting.length === 1 ? fitting : fitting.filter(isLikely)
  if (meant.length === 1) return meant[0]
  // One that has lost its place among the eight is not listed, and can still come back.
  if (peerIdText.safeParse(typed).success && !roster.peers().some(({ peer }) => peer === typed))
    return { peer: typed, name: typed, retired: false }
  const shown = quoted(typed.slice(0, 80))
  if (fitting.length === 0)
    throw new WeftError('unknown-peer', `No machine of yours is called ${shown}. \`weft machine ls\` lists them.`)
  throw new WeftError('unknown-peer', `${shown} fits several machines: ${fitting.map(({ name }) => name).join(', ')}.`)
}
