// Which of the swarm's keepers look after which of my objects.
import { MAX_KEEPERS } from '../../../protocols/format/grant.ts'
import type { Summary, Outline } from './summary.ts'
import type { MemberContext } from './context.ts'
import { steadiestPeerOf } from './entrust.ts'
import type { KeeperOrder } from './entry.ts'

/** What the swarm's list and my settings come to just now. */
export class DefaultKeepers {
  readonly #context: MemberContext
  readonly wanted: KeeperOrder[]

  static async current(context: MemberContext): Promise<DefaultKeepers> {
    const { catalogue, network, me, config, standingOf } = context
    const wanted = []
    for (const member of config().swarmKeepers === true ? network.keepers.members : []) {
      const peer = steadiestPeerOf(context, member)
      if (peer === undefined || member === me.member || standingOf(member) === 'banned') continue
      if ((await catalogue.refusedKeepers.get(member)) === undefined && !catalogue.refusedKeepers.isUnreadable(member))
        wanted.push({ member, peer, keeps: true, bySwarm: true })
    }
    return new DefaultKeepers(context, wanted)
  }

  private constructor(context: MemberContext, wanted: KeeperOrder[]) {
    this.#context = context
    this.wanted = wanted
  }

  /** Those that the object should have, and has not had. A keeper could read all the shares of one with secrecy. */
  missingFrom(outline: Outline & { barred?: string[] }): KeeperOrder[] {
    const { keepers, formerKeepers, barred = [] } = outline
    const missing = this.wanted.filter(({ member }) => ![...keepers, ...formerKeepers, ...barred].includes(member))
    return outline.hasSecrecy ? [] : missing.slice(0, MAX_KEEPERS - keepers.length)
  }

  /** What would bring an object's grant in line. A keeper that I named myself is left alone. */
  ordersFor(summary: Summary): KeeperOrder[] {
    const { network, config } = this.#context
    const { members, dismissed } = network.keepers
    const unwanted = summary.keepers.filter(member => {
      if (!dismissed.includes(member) && !(config().swarmKeepers === false && members.includes(member))) return false
      const named = summary.named.find(each => each.member === member)
      return named === undefined || named.bySwarm === true
    })
    const dismissals = unwanted.flatMap(member => {
      const peer = steadiestPeerOf(this.#context, member)
      return peer === undefined ? [] : [{ member, peer, keeps: false }]
    })
    return [...dismissals, ...this.missingFrom(summary)]
  }
}
