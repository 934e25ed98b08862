import pMap from 'p-map'
import { WeftError } from '../../../protocols/errors.ts'
import { MAX_KEEPERS } from '../../../protocols/format/grant.ts'
import { objectName } from '../../../protocols/format/header.ts'
import type { KeeperChange, KeeperList, SwarmKeeper } from '../../contract/results.ts'
import type { KeeperOrder } from '../../objects/catalogue/entry.ts'
import { keyOfKeeper, steadiestPeerOf } from '../../objects/catalogue/keepers.ts'
import { recoverKept } from '../../objects/catalogue/kept.ts'
import { DefaultKeepers } from '../../objects/catalogue/default-keepers.ts'
import type { KeeperContext } from '../context.ts'
import { resolveMember } from '../../swarm/membership/member-names.ts'
import { entriesFor } from '../../objects/catalogue/named-entries.ts'
import { regrant } from './regrant.ts'
import { startRound } from '../../swarm/streams/transport.ts'

/** Gives an order for each of my objects, or for one. */
async function changeKeepers(
  context: KeeperContext,
  ids: readonly string[] | undefined,
  { peer, ...order }: KeeperOrder & { peer: string }
): Promise<KeeperChange> {
  const { catalogue } = context
  const isolation = context.network.isolation()
  if (isolation !== undefined) throw isolation
  const round = startRound(context)
  const results = await pMap(
    entriesFor(context, ids),
    async ({ note, manifest }) => {
      const key = manifest.header.value
      if (note === undefined && ids !== undefined)
        throw new WeftError('not-allowed', "Only its owner can name an object's keepers.")
      return (
        note &&
        (await context.objectLocks.run(objectName(key), async () => {
          const entry = await catalogue.update(
            key,
            before => ({
              ...before,
              keeperOrders: [...(before.keeperOrders?.filter(({ member }) => member !== order.member) ?? []), order]
            }),
            true
          )
          return entry && (await regrant(round, entry))
        }))
      )
    },
    { concurrency: 4, signal: context.signal }
  )
  const count = (state: string): number => results.filter(result => result?.state === state).length
  const declines = order.keeps && keyOfKeeper(context, order.member) === undefined
  // A keeper that is merely off finds its objects at the holders.
  const missed = results.flatMap(result => result?.unreached ?? []).filter(each => !order.keeps || each !== peer)
  const unreached = [...new Set([...missed, ...(declines ? [peer] : [])])]
  return {
    peer,
    objects: count('changed'),
    ...(count('waiting') > 0 ? { waiting: count('waiting') } : {}),
    unreached
  }
}

/** With no ID, for all my objects, those stored later too. */
export async function addKeeper(
  context: KeeperContext,
  who: string,
  ids: readonly string[] | undefined
): Promise<KeeperChange> {
  const { catalogue, me, network } = context
  const { peer, member } = resolveMember(network.roster, who)
  if (member === me.member)
    throw new WeftError('usage', 'That is one of your own peers, and it keeps your objects already.')
  if (context.standingOf(member) === 'banned')
    throw new WeftError('not-allowed', 'That member is banned. `weft peers` says why.')
  if (ids === undefined) {
    if ((await catalogue.futureKeepers()).filter(keeper => keeper.member !== member).length >= MAX_KEEPERS)
      throw new WeftError('too-large', `An object has at most ${MAX_KEEPERS} keepers.`)
    await catalogue.keepers.put(member, peer)
    await catalogue.refusedKeepers.delete(member)
  }
  return await changeKeepers(context, ids, { member, peer, keeps: true })
}

export async function removeKeeper(
  context: KeeperContext,
  who: string,
  ids: readonly string[] | undefined
): Promise<KeeperChange> {
  const { catalogue, network } = context
  const { peer, member } = resolveMember(network.roster, who)
  if (ids === undefined) {
    await catalogue.keepers.delete(member)
    await catalogue.refusedKeepers.put(member, 'removed')
  }
  return await changeKeepers(context, ids, { member, peer, keeps: false })
}

export async function listKeepers(context: KeeperContext): Promise<KeeperList> {
  const { catalogue, network, me } = context
  await recoverKept(context)
  const chosen = await catalogue.futureKeepers()
  const outline = { keepers: chosen.map(({ member }) => member), formerKeepers: [], hasSecrecy: false }
  const future = [...outline.keepers, ...(await DefaultKeepers.current(context)).missingFrom(outline)]
  const named = new Map(future.map(member => [member, 0]))
  const kept = new Map<string, number>()
  for (const { owner, keepers } of await catalogue.objects()) {
    if (owner !== me.member) kept.set(owner, (kept.get(owner) ?? 0) + 1)
    else for (const member of keepers) named.set(member, (named.get(member) ?? 0) + 1)
  }
  const peerOf = (member: string): string | null =>
    chosen.find(keeper => keeper.member === member)?.peer ?? steadiestPeerOf({ network }, member) ?? null
  return {
    keepers: [...named].map(([member, objects]) => ({
      member,
      peer: peerOf(member),
      objects,
      future: future.includes(member)
    })),
    keeping: [...kept].map(([member, objects]) => ({ member, peer: peerOf(member), objects }))
  }
}

export function listSwarmKeepers(context: Pick<KeeperContext, 'network' | 'me'>): SwarmKeeper[] {
  const { keepers, roster, mesh } = context.network
  return keepers.members
    .filter(member => !roster.isRevoked({ member }))
    .map(member => {
      const peer = steadiestPeerOf(context, member) ?? null
      return {
        member,
        name: roster.nameOf(member) ?? null,
        peer,
        online: member === context.me.member || mesh.online().includes(peer ?? '')
      }
    })
}
