import { WeftError } from '../../../protocols/errors.ts'
import { formatExpiringInvite, parseWayIn } from '../../../protocols/format/contact.ts'
import type { Identity } from '../../../protocols/format/credential.ts'
import { decreeFormat, type Decree } from '../../../protocols/format/decree.ts'
import { MAX_SUCCESSIONS, successionFormat, type Lineage } from '../../../protocols/format/genesis.ts'
import { formatInvite, makeInvite, type Admission } from '../../../protocols/format/invite.ts'
import { keeperListFormat, MAX_DISMISSED, MAX_SWARM_KEEPERS } from '../../../protocols/format/keeper-list.ts'
import { keyPairFromSeed, type KeyPair } from '../../../protocols/format/keys.ts'
import { parseMemberName, tidyName } from '../../../protocols/format/member-name.ts'
import { quoted } from '../../../protocols/format/names.ts'
import { mentions } from '../../../protocols/format/pasted.ts'
import type { Environment } from '../../base/environment.ts'
import type { InviteInfo, MemberMeant } from '../../contract/community-results.ts'
import { bootstrapAddresses, type Neighbourhood } from './bootstrap.ts'
import type { Invitations } from './invitations.ts'
import { lookOf, requireFreeName, resolveMember } from './member-names.ts'
import { MAX_DECREES } from './roster.ts'
import type { SwarmKeepers } from './swarm-keepers.ts'

const SHORTEST_KEY = 12

export interface StewardNetwork extends Neighbourhood {
  keepers: SwarmKeepers
  invitations: Invitations
  gate: { identityOf: (peer: string) => Identity | undefined }
  spread: () => Promise<void>
}

export interface InviteTerms {
  reader?: boolean
  name?: string
  /** Milliseconds from now. */
  expires?: number
}

/** What only a steward may do. */
export class Steward {
  readonly #network: StewardNetwork
  readonly #memberKey: () => KeyPair
  readonly #lineage: Lineage

  /** `memberKey` is called only for what must be signed. No machine's own key will do for that. */
  constructor(network: StewardNetwork, memberKey: () => KeyPair) {
    const lineage = network.roster.lineageOf(network.me.member)
    if (lineage === undefined)
      throw new WeftError('not-allowed', "Only the swarm's steward can do that. Ask whoever invited you.")
    this.#network = network
    this.#memberKey = memberKey
    this.#lineage = lineage
  }

  async invite({ reader, expires, ...given }: InviteTerms, { random, now }: Environment): Promise<string> {
    const { roster, invitations } = this.#network
    const name = given.name === undefined ? undefined : parseMemberName(given.name)
    if (name !== undefined && reader !== true) this.#requireUnusedName(name)
    if (expires !== undefined && !(Number.isSafeInteger(expires) && expires > 0))
      throw new WeftError('usage', 'An invite must last for some time, such as 7d.')
    const at = Math.floor(now())
    const terms = {
      lineage: this.#lineage,
      role: reader === true ? 'reader' : 'member',
      bootstrap: bootstrapAddresses(this.#network, random),
      name,
      at,
      expires: expires && at + expires
    } as const
    const invite = makeInvite(roster.swarm, this.#memberKey(), terms, random)
    await invitations.add(invite.admission)
    if (expires === undefined) return formatInvite(invite)
    await this.#network.spread()
    return formatExpiringInvite(invite)
  }

  /** Those that this steward has issued, but for the one by which it founded the swarm. */
  invites(): InviteInfo[] {
    const { roster, invitations } = this.#network
    const me = this.#network.me.member
    const signerOf = ({ lineage }: Admission): string => lineage.at(-1)?.value.steward ?? roster.swarm.genesis.steward
    return invitations
      .list()
      .filter(admission => signerOf(admission) === me && roster.memberBehind(admission.invite) !== me)
      .map(admission => ({
        key: admission.invite,
        name: admission.name ?? null,
        state: invitations.stateOf(admission),
        reader: admission.role === 'reader',
        issuedAt: admission.at ?? null,
        expiresAt: admission.expires ?? null,
        member: roster.memberBehind(admission.invite) ?? null
      }))
  }

  /** `who` names a member or one of its peers; or is an invite, used or not, or the name or key of an unused one. */
  async revoke(who: string, dryRun: boolean): Promise<MemberMeant> {
    const { roster, invitations } = this.#network
    const revoked = this.#keysMeantBy(who)
    const member = roster.memberBehind(revoked[0]) ?? (roster.invitesOf(revoked[0]).length > 0 ? revoked[0] : undefined)
    if (revoked.some(key => roster.lineageOf(roster.memberBehind(key) ?? key) !== undefined))
      throw new WeftError(
        'not-allowed',
        "A steward cannot be revoked. If a steward's machine is lost or stolen, its owner locks it out with `weft machine retire`."
      )
    if (!dryRun && !revoked.every(key => roster.isRevoked({ member: key, invite: key })))
      await this.#decree({ revoked })
    if (member !== undefined) return this.#describe(member)
    const name = invitations.list().find(({ invite }) => invite === revoked[0])?.name
    return { member: null, name: name ?? null, peers: [] }
  }

  async makeSteward(who: string, dryRun: boolean): Promise<MemberMeant> {
    const { roster } = this.#network
    const { member } = resolveMember(roster, who)
    if (roster.lineageOf(member) !== undefined) return this.#describe(member)
    if (roster.isRevoked({ member })) throw new WeftError('not-allowed', 'That member is revoked.')
    if (this.#lineage.length >= MAX_SUCCESSIONS)
      throw new WeftError(
        'not-allowed',
        `A line of stewards ends after ${MAX_SUCCESSIONS} appointments. Ask an earlier steward.`
      )
    if (dryRun) return this.#describe(member)
    const succession = successionFormat.sign({ v: 1, swarm: roster.swarm.id, steward: member }, this.#memberKey())
    await this.#decree({ revoked: [], appointed: [...this.#lineage, succession] })
    return this.#describe(member)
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
    await list.add(keeperListFormat.sign({ v: 1, ...terms }, this.#memberKey()))
    await this.#network.spread()
  }

  /** A reader's invite stays in force for its readers when it has expired. */
  #unusedInvites(): Admission[] {
    const { invitations } = this.#network
    return invitations.list().filter(admission => ['open', 'expired'].includes(invitations.stateOf(admission)))
  }

  #requireUnusedName(name: string): void {
    const { roster, invitations } = this.#network
    const staying = roster.peers().filter(peer => !roster.isRevoked(peer))
    requireFreeName({ peers: () => staying, nameOf: member => roster.nameOf(member) }, name)
    const isRival = (other: Admission): boolean =>
      other.role === 'member' && lookOf(other.name ?? '') === lookOf(name) && invitations.stateOf(other) === 'open'
    if (invitations.list().some(isRival))
      throw new WeftError(
        'usage',
        `An invite for ${quoted(name)} is still open. Revoke it by that name, or choose another.`
      )
  }

  #keysMeantBy(who: string): string[] {
    const { roster, gate } = this.#network
    const seed = mentions('invite', who) ? parseWayIn(who).seed : undefined
    if (seed !== undefined) return [keyPairFromSeed(seed).publicKey]
    const reader = gate.identityOf(who.trim())
    if (reader?.role === 'reader') return [reader.invite]

    const typed = tidyName(who).toLowerCase()
    const isMembersName = roster.peers().some(({ member }) => roster.nameOf(member)?.toLowerCase() === typed)
    const invites = this.#unusedInvites().filter(
      ({ invite, name }) =>
        (!isMembersName && name?.toLowerCase() === typed) || (typed.length >= SHORTEST_KEY && invite.startsWith(typed))
    )
    if (invites.length > 1)
      throw new WeftError(
        'unknown-peer',
        `${quoted(typed)} fits several invites. Give its key from \`weft swarm invites\`.`
      )
    if (invites.length === 1) return [invites[0].invite]
    const { member } = resolveMember(roster, who)
    return [member, ...roster.invitesOf(member)].slice(0, 32)
  }

  #describe(member: string): MemberMeant {
    const { roster } = this.#network
    const peers = roster.peers().filter(peer => peer.member === member)
    return { member, name: roster.nameOf(member) ?? null, peers: peers.map(({ peer }) => peer) }
  }

  async #decree(terms: Pick<Decree['value'], 'revoked' | 'appointed'>): Promise<void> {
    const { roster } = this.#network
    const decree = decreeFormat.sign(
      { v: 1, swarm: roster.swarm.id, lineage: this.#lineage, ...terms },
      this.#memberKey()
    )
    if (!(await roster.addDecree(decree)))
      throw new WeftError(
        'too-large',
        `A swarm holds at most ${MAX_DECREES} revocations and appointments, and this one is full.`
      )
    await this.#network.spread()
  }
}
