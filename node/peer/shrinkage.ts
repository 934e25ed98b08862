// Tells when most of a member's data has gone: this member's own, or that of one whom it keeps.
//
// It goes by how much is left, and not by the tombstones' reasons, which a thief chooses. Nor does it go by the size of the
// bin, which a nightly dump keeps larger than all that is live.
import pMap from 'p-map'
import { z } from 'zod'
import { count, peerIdText } from '../../protocols/format/cbor.ts'
import { OFFER, offerAnswer, offerRequest, type Offer } from '../../protocols/wire/offer.ts'
import { Chore } from '../base/chore.ts'
import { ignore } from '../base/environment.ts'
import { DAY_MS, formatSize, MINUTE_MS } from '../base/units.ts'
import { within } from '../base/waiting.ts'
import { listBin } from '../objects/bin/list.ts'
import { keepsFor, recoverKept } from '../objects/catalogue/kept.ts'
import { recoverCatalogue } from '../objects/catalogue/recover.ts'
import type { Database, Table } from '../repo/database.ts'
import { myOtherPeers } from '../swarm/context.ts'
import { called } from '../swarm/membership/member-names.ts'
import { ask, converse } from '../swarm/streams/transport.ts'
import { reviveAllMissing } from '../vaults/prune/revive-needed.ts'
import type { VaultContext } from '../vaults/state/context.ts'
import { IF_STOLEN } from '../vaults/state/notices.ts'

const EVERY_MS = 10 * MINUTE_MS
const ANSWER_MS = 8000
/** This leaves a week to act before the first of it expires. */
const WINDOW_MS = 21 * DAY_MS
/** Under a third, which is what is left when half-empty packs go after they have been repacked. */
const ALARMING_REST = 0.3
const LEAST_BYTES = 64 * 1024
const NOTABLE_GROWTH = 1.1
const HOLDERS_NOTED = 16

/** How much a member had at one time. `held` is what its largest holders had of it, outside their bins. */
type Peak = z.infer<typeof peak>
const peak = z.object({ at: z.number(), bytes: count, held: z.array(z.tuple([peerIdText, count])) })

/** A keeper cannot tell which copies are of one object, but they differ in their codes. So `least` counts none twice. */
interface Amount {
  least: number
  most: number
}

async function amountsByOwner({ catalogue }: VaultContext): Promise<Map<string, Amount>> {
  const byOwner = new Map<string, Map<number, number>>()
  for (const { owner, code, shareBytes } of await catalogue.summaries()) {
    const byWidth = byOwner.get(owner) ?? new Map<number, number>()
    byOwner.set(owner, byWidth.set(code.n, (byWidth.get(code.n) ?? 0) + code.k * shareBytes))
  }
  const amountOf = (sums: number[]): Amount => ({ least: Math.max(...sums), most: sums.reduce((a, b) => a + b) })
  return new Map([...byOwner].map(([owner, byWidth]) => [owner, amountOf([...byWidth.values()])]))
}

async function offersOf({ transport, network, me, signal }: VaultContext): Promise<Map<string, Offer>> {
  const offers = new Map<string, Offer>()
  async function askOne(peer: string): Promise<void> {
    const offer = await within(ANSWER_MS, signal, deadline =>
      converse(transport, peer, OFFER, deadline, channel => ask(channel, offerRequest, {}, offerAnswer))
    )
    offers.set(peer, offer)
  }
  await pMap([me.peer, ...network.mesh.online()], peer => askOne(peer).catch(ignore), { concurrency: 16 })
  signal.throwIfAborted()
  return offers
}

function liveIn({ held }: Offer, member: string): number {
  const { bytes = 0, binnedBytes = 0 } = held.find(({ owner }) => owner === member) ?? {}
  return Math.max(0, bytes - binnedBytes)
}

/** The catalogue also shrinks when this peer ceases to be a keeper. No holder's word can make up for another's loss. */
function holdersAgree(offers: ReadonlyMap<string, Offer>, member: string, { held }: Peak): boolean {
  const losing = held.filter(([peer, before]) => {
    const offer = offers.get(peer)
    return offer !== undefined && liveIn(offer, member) < 0.75 * before
  })
  return losing.length > 0 && 2 * losing.length >= held.filter(([peer]) => offers.has(peer)).length
}

/** Whoever is at this machine knows what it has removed. */
async function wasMostlyThisMachine(context: VaultContext, { at }: Peak): Promise<boolean> {
  const { objects } = await listBin(context)
  const since = objects.filter(({ why, removedAt }) => why !== 'replaced' && removedAt >= at - DAY_MS)
  const byOthers = since.filter(({ by }) => by.some(machine => machine !== context.me.peer))
  const [all, others] = [since, byOthers].map(some => some.reduce((sum, { bytes }) => sum + bytes, 0))
  return all === 0 ? myOtherPeers(context).length === 0 : 2 * others < all
}

/** Says whether the loss has been dealt with, by an alert or as needing none. */
async function tellOfLoss(context: VaultContext, member: string, highest: Peak): Promise<boolean> {
  const { network, me, vaults } = context
  const isMine = member === me.member
  if (!holdersAgree(await offersOf(context), member, highest)) return false
  // What has taken its place may not be listed yet.
  await (isMine ? recoverCatalogue(context).then(() => reviveAllMissing(context)) : recoverKept(context))
  const left = (await amountsByOwner(context)).get(member)?.most ?? 0
  if (left >= ALARMING_REST * highest.bytes) return false
  if (isMine && (await wasMostlyThisMachine(context, highest))) return true
  const amount = `${formatSize(left)} of about ${formatSize(highest.bytes)} is left`
  const text = isMine
    ? `Another of your machines has removed most of your data: ${amount}. \`weft bin undo\` brings it back within 30 days. ${IF_STOLEN}`
    : `Most of the data of ${called(network.roster, member)} has been removed: ${amount}. Ask them whether they meant that, since \`weft bin undo\` brings it back only within 30 days.`
  await vaults.notices.add(`shrunk ${member}`, 'removed', text)
  return true
}

async function watch(context: VaultContext, table: Table<Peak[]>): Promise<void> {
  const { network, me, now } = context
  if (me.role === 'reader' || network.isolation() !== undefined) return
  const amounts = await amountsByOwner(context)
  let offers: Map<string, Offer> | undefined
  for (const member of new Set([...amounts.keys(), ...(await table.keys())])) {
    if (member !== me.member && !keepsFor(context, member)) {
      await table.delete(member)
      continue
    }
    const { least, most } = amounts.get(member) ?? { least: 0, most: 0 }
    const noted = (await table.get(member)) ?? []
    // The latest stays however old it is, for a machine that has been off.
    let peaks = noted.filter(({ at }, i) => i === noted.length - 1 || Math.abs(now() - at) < WINDOW_MS)
    const highest = peaks.toSorted((a, b) => b.bytes - a.bytes).at(0)
    const hasShrunk = highest !== undefined && highest.bytes >= LEAST_BYTES && most < ALARMING_REST * highest.bytes
    if (hasShrunk && (await tellOfLoss(context, member, highest))) peaks = []

    const last = peaks.at(-1)
    if (last !== undefined && Math.abs(now() - last.at) < DAY_MS && least <= NOTABLE_GROWTH * last.bytes) continue
    offers ??= await offersOf(context)
    const all = [...offers].map(([peer, offer]): [string, number] => [peer, liveIn(offer, member)])
    const held = all.filter(([, bytes]) => bytes > 0).sort((a, b) => b[1] - a[1])
    const latest = { at: now(), bytes: least, held: held.slice(0, HOLDERS_NOTED) }
    const higher = peaks.filter(({ bytes }) => bytes > least)
    await (least === 0 && higher.length === 0 ? table.delete(member) : table.put(member, [...higher, latest]))
  }
}

export function shrinkageWatch(base: Omit<VaultContext, 'signal'>, database: Database): Chore {
  const table = database.table('peaks', z.array(peak))
  return new Chore(
    'shrinkage',
    () => EVERY_MS,
    base.log,
    signal => watch({ ...base, signal }, table)
  )
}
