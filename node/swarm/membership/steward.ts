import { shuffled, type Random } from '../../../protocols/coding/random.ts'
import { WeftError } from '../../../protocols/errors.ts'
import type { Identity } from '../../../protocols/format/credential.ts'
import { decreeFormat, type Decree } from '../../../protocols/format/decree.ts'
import { MAX_SUCCESSIONS, successionFormat, type Lineage } from '../../../protocols/format/genesis.ts'
import {
  formatInvite,
  makeInvite,
  MAX_BOOTSTRAP_ADDRESSES,
  parseInvite,
  type Role
} from '../../../protocols/format/invite.ts'
import { keeperListFormat, MAX_DISMISSED, MAX_SWARM_KEEPERS } from '../../../protocols/format/keeper-list.ts'
import type { KeyPair } from '../../../protocols/format/keys.ts'
import { isRelayed } from './addresses.ts'
import { resolveMember } from './member-names.ts'
import { MAX_DECREES, type Roster } from './roster.ts'
import type { SwarmKeepers } from './swarm-keepers.ts'

export interface StewardNetwork {
  me: Identity
  addresses: string[]
  roster: Roster
  keepers: SwarmKeepers
  mesh: { online: () => string[] }
  gate: { identityOf: (peer: string) => Identity | undefined }
  spread: () => Promise<void>
}

/**
 * The rank in an invite of a peer's best address; its others follow one by one. So the steward's own first four lead,
 * then comes each peer's best, then each one's second best. Peers behind NAT rank a step lower.
 */
function bestRank(addresses: readonly string[], isSteward: boolean): number {
  if (addresses.some(isRelayed)) return 1
  return isSteward ? -3 : 0
}

/** What only a steward may do. */
export class Steward {
  readonly #network: StewardNetwork
  readonly #key: KeyPair
  readonly #lineage: Lineage

  constructor(network: StewardNetwork, key: KeyPair) {
    const lineage = network.roster.lineageOf(key.publicKey)
    if (lineage === undefined)
      throw new WeftError('not-allowed', "Only the swarm's steward can do that. Ask whoever invited you.")
    this.#network = network
    this.#key = key
    this.#lineage = lineage
  }

  /** The invite names several peers, so that it works while the steward is off. */
  invite(role: Role, random: Random): string {
    const { roster, mesh, me } = this.#network
    const online = new Set(mesh.online())
    const others = shuffled(
      random,
      roster.peers().filter(peer => peer.peer !== me.peer && !roster.isRevoked(peer))
    ).sort((a, b) => Number(online.has(b.peer)) - Number(online.has(a.peer)))
    const lists = [
      { peer: me.peer, addresses: this.#network.addresses },
      ...others.map(({ peer, card }) => ({ peer, addresses: card.value.addresses }))
    ]
    const ranked = lists.flatMap(({ peer, addresses }) => {
      const best = bestRank(addresses, peer === me.peer)
      const direct = addresses.filter(address => !isRelayed(address))
      return direct.map((address, i) => ({ rank: best + i, address: `${address}/p2p/${peer}` }))
    })
    const bootstrap = ranked
      .sort((a, b) => a.rank - b.rank)
      .slice(0, MAX_BOOTSTRAP_ADDRESSES)
      .map(({ address }) => address)
    return formatInvite(makeInvite(roster.swarm, this.#key, { lineage: this.#lineage, role, bootstrap }, random))
  }

  /** `who` names a member or one of its peers, or is an invite, whether used or not. */
  async revoke(who: string): Promise<void> {
    const { roster, gate } = this.#network
    const reader = gate.identityOf(who.trim())
    let revoked: string[]
    if (/weftinvite1/i.test(who)) {
      revoked = [parseInvite(who).admission.value.invite]
    } else if (reader?.role === 'reader') {
      revoked = [reader.invite]
    } else {
      const { member } = resolveMember(roster, who)
      revoked = [member, ...roster.invitesOf(member)].slice(0, 32)
    }
    if (revoked.some(key => roster.lineageOf(roster.memberBehind(key) ?? key) !== undefined))
      throw new WeftError('not-allowed', 'A steward cannot be revoked.')
    if (!revoked.every(key => roster.isRevoked({ member: key, invite: key }))) await this.#decree({ revoked })
  }

  async makeSteward(who: string): Promise<void> {
    const { roster } = this.#network
    const { member } = resolveMember(roster, who)
    if (roster.lineageOf(member) !== undefined) return
    if (roster.isRevoked({ member })) throw new WeftError('not-allowed', 'That member is revoked.')
    if (this.#lineage.length >= MAX_SUCCESSIONS)
      throw new WeftError(
        'not-allowed',
        `A line of stewards ends after ${MAX_SUCCESSIONS} appointments. Ask an earlier steward.`
      )
    const succession = successionFormat.sign({ v: 1, swarm: roster.swarm.id, steward: member }, this.#key)
    await this.#decree({ revoked: [], appointed: [...this.#lineage, succession] })
  }

  /** Adds a member to the swarm's keepers, or takes it off. */
  async setKeeper(who: string, keeps: boolean, now: number): Promise<void> {
    const { roster, keepers: list } = this.#network
    const { member } = resolveMember(roster, who)
    if (keeps && roster.isRevoked({ member })) throw new WeftError('not-allowed', 'That member is revoked.')
    if (list.members.includes(member) === keeps) return
    const others = (members: readonly string[]): string[] => members.filter(each => each !== member)
    const keepers = keeps ? [...list.members, member] : others(list.members)
    if (keepers.length > MAX_SWARM_KEEPERS)
      throw new WeftError('too-large', `A swarm has at most ${MAX_SWARM_KEEPERS} keepers. Remove one first.`)
    const dismissed = [...others(list.dismissed), ...(keeps ? [] : [member])].slice(-MAX_DISMISSED)
    const sequence = Math.max(list.sequence + 1, Math.floor(now))
    const terms = { swarm: roster.swarm.id, lineage: this.#lineage, sequence, keepers, dismissed }
    await list.add(keeperListFormat.sign({ v: 1, ...terms }, this.#key))
    await this.#network.spread()
  }

  async #decree(terms: Pick<Decree['value'], 'revoked' | 'appointed'>): Promise<void> {
    const { roster } = this.#network
    const decree = decreeFormat.sign({ v: 1, swarm: roster.swarm.id, lineage: this.#lineage, ...terms }, this.#key)
    if (!(await roster.addDecree(decree)))
      throw new WeftError(
        'too-large',
        `A swarm holds at most ${MAX_DECREES} revocations and appointments, and this one is full.`
      )
    await this.#network.spread()
  }
}
