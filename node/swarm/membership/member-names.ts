import { WeftError } from '../../../protocols/errors.ts'
import { quoted } from '../../../protocols/format/names.ts'
import type { KnownPeer, Roster } from './roster.ts'

const SHORTEST_NAME = 6

/**
 * The peer that a person means by a peer ID or a member key, or by the start or end of one. For a member, its newest
 * peer.
 */
export function resolveMember(roster: Roster, text: string): KnownPeer {
  const name = text.replace(/[\s"'…]/g, '')
  const matches = roster
    .peers()
    .filter(
      ({ peer, member }) =>
        name.length >= SHORTEST_NAME && [peer, member].some(id => id.startsWith(name) || id.endsWith(name))
    )
    .sort((a, b) => b.card.value.sequence - a.card.value.sequence)
  if (matches.length === 0)
    throw new WeftError(
      'unknown-peer',
      `No member or peer is called ${quoted(text.slice(0, 80))}. \`weft peers\` lists them.`
    )
  if (matches.some(({ member }) => member !== matches[0].member))
    throw new WeftError('unknown-peer', `${quoted(name)} fits several members. Give more of the ID.`)
  return matches[0]
}
