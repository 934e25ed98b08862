import pMap from 'p-map'
import { WeftError } from '../../protocols/errors.ts'
import { MAX_FORMER_KEEPERS, MAX_KEEPERS } from '../../protocols/format/grant.ts'
import { objectName } from '../../protocols/format/header.ts'
import { encodeManifest, withKeepers, type Manifest } from '../../protocols/format/manifest.ts'
import type { KeeperChange, KeeperList } from '../contract/results.ts'
import type { Listing } from '../objects/catalogue.ts'
import type { Context } from '../objects/context.ts'
import { entrust, tellKeeper } from '../objects/entrust.ts'
import { publish } from '../objects/presence.ts'
import { resolveMember } from '../swarm/member-names.ts'
import { listingsFor } from './on-request.ts'

/** Gives each of my objects, or one, the keepers that `change` makes of its present ones. Returns how many changed. */
async function regrant (
  context: Context, id: string | undefined, silent: Set<string>, change: (manifest: Manifest) => string[], then: (listing: Listing) => Promise<void>
): Promise<number> {
  const { catalogue } = context
  const isolation = context.network.isolation()
  if (isolation !== undefined) throw isolation
  const changed = await pMap(listingsFor(context, id), async listed => {
    const key = listed.manifest.header.value
    if (listed.note === undefined && id !== undefined) throw new WeftError('not-allowed', 'Only its owner can name an object\'s keepers.')
    if (listed.note === undefined) return false
    return await catalogue.working.run(objectName(key), async () => {
      // The grant vouches for the records in place, so it must be signed over the newest.
      const before = await publish(context, listed.manifest, silent)
      if (before === undefined) return false
      const after = withKeepers(before, change(before), context.keys.member)
      const { keepers = [], former = [] } = after.grant?.value ?? {}
      if (keepers.length > MAX_KEEPERS || former.length > MAX_FORMER_KEEPERS) {
        throw new WeftError('too-large', `An object has at most ${MAX_KEEPERS} keepers, and ${MAX_FORMER_KEEPERS} former ones.`)
      }
      if (after !== before) await publish(context, await catalogue.learn(after), silent)
      const listing = await catalogue.get(key)
      if (listing !== undefined) await then(listing)
      return after !== before
    })
  }, { concurrency: 4, signal: context.signal })
  return changed.filter(Boolean).length
}

/** With no ID, for all my objects, those stored later too. */
export async function addKeeper (context: Context, who: string, id: string | undefined): Promise<KeeperChange> {
  const { catalogue, me, network } = context
  const { peer, member } = resolveMember(network.roster, who)
  if (member === me.member) throw new WeftError('usage', 'That is one of your own peers, and it keeps your objects already.')
  if (context.standingOf(member) === 'banned') throw new WeftError('not-allowed', 'That member is banned. `weft peers` says why.')
  if (id === undefined) {
    if ((await catalogue.standingKeepers()).filter(keeper => keeper.member !== member).length >= MAX_KEEPERS) throw new WeftError('too-large', `An object has at most ${MAX_KEEPERS} keepers.`)
    await catalogue.keepers.put(member, peer, true)
  }
  const silent = new Set<string>()
  const missed = new Set<string>()
  const objects = await regrant(context, id, silent, manifest => [...new Set([...manifest.grant?.value.keepers ?? [], member])], async ({ manifest }) => {
    const listing = await catalogue.update(manifest.header.value, before => ({ ...before, keepers: [...before.keepers?.filter(keeper => keeper.member !== member) ?? [], { member, peer }] }))
    for (const keeper of listing === undefined ? [] : await entrust(context, listing, silent)) missed.add(keeper)
  })
  return { peer, objects, unreached: [...new Set([...silent, ...missed])] }
}

export async function removeKeeper (context: Context, who: string, id: string | undefined): Promise<KeeperChange> {
  const { catalogue, network } = context
  const { peer, member } = resolveMember(network.roster, who)
  if (id === undefined) await catalogue.keepers.delete(member)
  const silent = new Set<string>()
  const objects = await regrant(context, id, silent, manifest => manifest.grant?.value.keepers.filter(each => each !== member) ?? [], async ({ manifest, keepers }) => {
    const told = keepers?.find(keeper => keeper.member === member)?.peer
    if (told === undefined) return
    await catalogue.update(manifest.header.value, before => ({ ...before, keepers: before.keepers?.filter(keeper => keeper.member !== member) }))
    await tellKeeper(context, told, { kind: 'dismiss', manifest: encodeManifest(manifest) }, silent)
  })
  return { peer, objects, unreached: [...silent] }
}

export async function listKeepers ({ catalogue, network, me }: Context): Promise<KeeperList> {
  const standing = await catalogue.standingKeepers()
  const named = new Map(standing.map(({ member }) => [member, 0]))
  const kept = new Map<string, number>()
  for await (const { manifest: { header, grant } } of catalogue.all()) {
    if (header.value.owner !== me.member) kept.set(header.value.owner, (kept.get(header.value.owner) ?? 0) + 1)
    else for (const member of grant?.value.keepers ?? []) named.set(member, (named.get(member) ?? 0) + 1)
  }
  const peerOf = (member: string): string | null => standing.find(keeper => keeper.member === member)?.peer ?? network.roster.peers().find(peer => peer.member === member)?.peer ?? null
  return {
    keepers: [...named].map(([member, objects]) => ({ member, peer: peerOf(member), objects, future: standing.some(keeper => keeper.member === member) })),
    keeping: [...kept].map(([member, objects]) => ({ member, peer: peerOf(member), objects }))
  }
}
