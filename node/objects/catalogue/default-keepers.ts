// Which keepers my objects get without my naming them for each.
import { MAX_KEEPERS } from '../../../protocols/format/grant.ts'
import { standInFor } from '../../swarm/membership/keeping.ts'
import type { MemberContext } from './context.ts'
import type { CatalogueEntry, KeeperOrder } from './entry.ts'
import { isGone } from './gone.ts'
import { chosenKeepers, grantTo, keyOfKeeper, willingKeepers } from './keepers.ts'
import type { Outline, Summary } from './summary.ts'

/** A keeper whose machines are all gone repairs nothing, and would tell nobody of a silence. */
function isThere(context: MemberContext, member: string): boolean {
  const machines = context.network.roster.peers().filter(peer => peer.member === member)
  return machines.length === 0 || machines.some(machine => !isGone(context, machine))
}

/** What the swarm's list and my settings come to just now. */
export class DefaultKeepers {
  readonly wanted: string[]
  readonly #context: MemberContext
  readonly #isStandIn: boolean
  readonly #willing: ReturnType<typeof willingKeepers>

  static async current(context: MemberContext): Promise<DefaultKeepers> {
    const { catalogue, network, me, config } = context
    const { refusedKeepers } = catalogue
    const standIn = standInFor(network, me.member, member => isThere(context, member))
    const offered = standIn === undefined ? network.keepers.members : [standIn]
    const wanted = []
    for (const member of config().swarmKeepers === true ? offered : []) {
      const isRefused = (await refusedKeepers.get(member)) !== undefined || refusedKeepers.isUnreadable(member)
      if (member !== me.member && !isRefused && keyOfKeeper(context, member) !== undefined) wanted.push(member)
    }
    return new DefaultKeepers(context, wanted, standIn !== undefined)
  }

  private constructor(context: MemberContext, wanted: string[], isStandIn: boolean) {
    this.#context = context
    this.wanted = wanted
    this.#isStandIn = isStandIn
    this.#willing = willingKeepers(context)
  }

  /** Those that the object should have, and has not had. A keeper could read all the shares of one with secrecy. */
  missingFrom(object: Pick<Outline, 'keepers' | 'formerKeepers' | 'hasSecrecy'> & { barred?: string[] }): string[] {
    const { keepers, formerKeepers, barred = [] } = object
    // A keeper that is yet to be sealed to counts, or an upgrade would add a stand-in beside each.
    const isKept = (): boolean => this.#willing(keepers).some(member => isThere(this.#context, member))
    if (object.hasSecrecy || (this.#isStandIn && isKept())) return []
    const missing = this.wanted.filter(member => ![...keepers, ...formerKeepers, ...barred].includes(member))
    return missing.slice(0, MAX_KEEPERS - keepers.length)
  }

  /**
   * What would bring an object's grant in line. A keeper that I named myself is left alone. So is a stand-in that the list
   * has made needless: a dismissal takes its slots too, and a small swarm has nobody else for them.
   */
  ordersFor(summary: Summary): KeeperOrder[] {
    const { network, config } = this.#context
    const chosen = chosenKeepers(this.#context, summary)
    const unwanted = summary.keepers.filter(
      member =>
        !chosen.includes(member) && (config().swarmKeepers === false || network.keepers.dismissed.includes(member))
    )
    const unsealed = summary.keepers.filter(member => ![...summary.sealedFor, ...unwanted].includes(member))
    return [
      ...unwanted.map(member => ({ member, keeps: false })),
      ...[...this.#willing(unsealed), ...this.missingFrom(summary)].map(member => ({
        member,
        keeps: true,
        bySwarm: true
      }))
    ]
  }
}

/** A new object with its first grant. A new `copy` of an object has that one's keepers, and never its former ones. */
export async function withItsKeepers<Entry extends CatalogueEntry>(
  context: MemberContext,
  entry: Entry,
  copy?: Summary
): Promise<Entry> {
  const barred = [...(copy?.formerKeepers ?? []), ...(copy?.barred ?? [])]
  const chosen = [
    ...(await context.catalogue.keepers.keys()),
    ...(copy === undefined ? [] : chosenKeepers(context, copy))
  ]
  const given = [...new Set([...chosen, ...(copy?.keepers ?? [])])]
    .filter(member => context.standingOf(member) !== 'banned' && !barred.includes(member))
    .slice(0, MAX_KEEPERS)
  const hasSecrecy = entry.manifest.header.value.shape.code.secrecy > 0
  const bySwarm = (await DefaultKeepers.current(context)).missingFrom({
    keepers: given,
    formerKeepers: barred,
    hasSecrecy
  })
  const manifest = grantTo(context, entry, [...given, ...bySwarm], chosen)
  return { ...entry, manifest, barred: barred.length === 0 ? undefined : barred }
}
