import type { CodeSpec } from '../../../protocols/coding/code.ts'
import { MEMBERS_FOR_DEFAULT } from '../../../protocols/coding/codes.ts'
import { WeftError } from '../../../protocols/errors.ts'
import { plural } from '../../base/units.ts'
import type { PutOptions } from '../../contract/content.ts'
import type { SwarmContext } from '../../swarm/context.ts'
import type { CatalogueEntry } from '../catalogue/entry.ts'

/** The options, with n set by the allocation if there is one. */
export function withAllocation(options: PutOptions): PutOptions {
  const { allocation } = options
  if (allocation === undefined) return options
  if (allocation.length === 0 || !allocation.every(slots => Number.isInteger(slots) && slots >= 1))
    throw new WeftError('bad-code', 'An allocation gives each member 1 slot or more, as in 3,2,2,1,1,1.')
  if ((options.secrecy ?? 0) > 0)
    throw new WeftError(
      'bad-code',
      '--secrecy counts eavesdroppers by slot, and a member with several slots would be several of them. Leave out --allocation.'
    )
  const n = allocation.reduce((sum, slots) => sum + slots, 0)
  if ((options.n ?? n) !== n)
    throw new WeftError('bad-code', `The allocation has ${n} slots in all, and -n says ${options.n}. Leave -n out.`)
  return { ...options, n }
}

/** The fewest members who hold k slots between them. */
function membersToForge({ k }: CodeSpec, allocation: readonly number[]): number {
  let held = 0
  return 1 + allocation.toSorted((a, b) => b - a).findIndex(slots => (held += slots) >= k)
}

/** How many members can be lost, even if they are those with the most slots. */
export function membersSurvived({ n, k }: CodeSpec, allocation: readonly number[]): number {
  let left = n
  return allocation.toSorted((a, b) => b - a).findIndex(slots => (left -= slots) < k)
}

/** What an owner should know about how safe a new object is. */
export function placementWarnings(
  { network, me }: SwarmContext,
  { manifest, note }: Pick<CatalogueEntry, 'manifest' | 'note'>
): string[] {
  const isChosen = note?.chosen === true
  const { shape, allocation } = manifest.header.value
  const warnings = []
  if (manifest.records.every(record => record.value.member === me.member)) {
    warnings.push(
      'THE ONLY COPY IS ON YOUR OWN DISK, and it survives no loss at all. Invite members, ' +
        (isChosen ? 'then store it again.' : 'and `weft run` spreads it to them.')
    )
  } else if (membersSurvived(shape.code, allocation) === 0) {
    warnings.push('THE LOSS OF ONE MEMBER CAN DESTROY THIS OBJECT. Choose a code or an allocation with more to spare.')
  }
  const forgers = membersToForge(shape.code, allocation)
  if (forgers < shape.code.k) {
    warnings.push(
      `As few as ${plural(forgers, 'member')} could collude to forge a consistent object, holding ${shape.code.k} slots. ` +
        'Readers reject a forgery by its hash, but must search for the truth, which needs as many honest slots.'
    )
  }
  if (shape.code.name === 'msr' && shape.code.repairTaps < shape.code.secrecy) {
    warnings.push(
      `The secrecy holds only while at most ${shape.code.repairTaps} of the ${shape.code.secrecy} eavesdroppers got their slots by repair.`
    )
  }
  const members = (peers: string[]): number => new Set(peers.map(peer => network.roster.peer(peer)?.member)).size
  const known = members(
    network.roster
      .peers()
      .filter(peer => !network.roster.isRevoked(peer) && !peer.card.value.left)
      .map(({ peer }) => peer)
  )
  const online = members([me.peer, ...network.mesh.online()])
  if (online < Math.min(known, MEMBERS_FOR_DEFAULT) && shape.code.n < MEMBERS_FOR_DEFAULT - 1) {
    warnings.push(
      `Only ${online} of ${known} members are online. ` +
        (isChosen
          ? 'Stored again when more are, it could survive more losses.'
          : '`weft run` makes it as safe as they allow when more are.')
    )
  }
  return warnings
}
