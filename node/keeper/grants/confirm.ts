// The owner's look at what has been rebuilt. What is right releases its spares; what is wrong costs its keeper the job.
import { deficientAmong } from '../../../protocols/coding/any-k.ts'
import { Basis } from '../../../protocols/coding/basis.ts'
import { range } from '../../../protocols/coding/subsets.ts'
import type { ObjectKey } from '../../../protocols/format/header.ts'
import { encodeManifest, isFormerKeeper, type Manifest } from '../../../protocols/format/manifest.ts'
import type { Signed } from '../../../protocols/format/signed.ts'
import { shareIdOf, type SlotRecord } from '../../../protocols/format/slot-record.ts'
import { CONFIRM, confirmation } from '../../../protocols/wire/confirm.ts'
import { done } from '../../../protocols/wire/protocol.ts'
import { ignore } from '../../base/environment.ts'
import { within } from '../../base/waiting.ts'
import { blame } from '../../objects/catalogue/blame.ts'
import { outlineOf, unconfirmedSlots } from '../../objects/catalogue/brief.ts'
import type { MemberContext } from '../../objects/catalogue/context.ts'
import { steadiestPeerOf } from '../../objects/catalogue/entrust.ts'
import { gatherEvidence } from '../../objects/catalogue/evidence.ts'
import { KeptObject } from '../../objects/catalogue/kept-object.ts'
import type { Listing } from '../../objects/catalogue/listing.ts'
import type { Evidence } from '../../objects/catalogue/verdict.ts'
import { ask, converse, type Round } from '../../swarm/streams/transport.ts'
import { refOf } from '../audit/audit-object.ts'
import { judgeRebuilt, type Judgement } from '../audit/judge-rebuilt.ts'

const TELL_MS = 15_000
/** Confirmations that are remembered, for each slot: its share's, and those of spares that may still be about. */
const REMEMBERED_PER_SLOT = 3

/** `useless`: its rows add nothing, as no honest repair leaves them. `deficient`: they clash, as two honest ones can. */
type Fault = Exclude<Judgement, 'right'> | 'useless' | 'deficient'

function isOnKeeper(manifest: Manifest, { member }: SlotRecord): boolean {
  return manifest.grant?.value.keepers.includes(member) === true || isFormerKeeper(manifest, member)
}

function isTrusted({ manifest, confirmed = [] }: Listing, record: Signed<SlotRecord>): boolean {
  const { signer, generation } = record.value
  return (signer === manifest.header.value.owner && generation === 0) || confirmed.includes(shareIdOf(record))
}

/** A spare must not give way to a share that its keeper can destroy, or that one loss would take with another. */
function standsAlone({ network }: MemberContext, manifest: Manifest, record: SlotRecord): boolean {
  const { slots } = outlineOf(manifest)
  const { group } = slots[record.slot]
  const isDoubled = slots.some(other => other.member === record.member && other.group < group)
  return !isOnKeeper(manifest, record) && !isDoubled && network.roster.peer(record.peer)?.member === record.member
}

function faultsOfRows(
  { random }: MemberContext,
  object: KeptObject,
  settled: number[],
  open: number[]
): Map<number, Fault> {
  const { code } = object.layout
  const rows = object.rowsOf([...settled, ...open])
  const rankOf = (...slots: number[]): number =>
    new Basis(code.field).addAll(slots.flatMap(slot => rows.get(slot) ?? [])).rank
  const isUseless = (slot: number): boolean =>
    code.spec.name !== 'rlnc' ||
    rankOf(slot) < Math.min(code.spec.alpha, code.sourceRows) ||
    [...rows.keys()].some(
      other => other !== slot && rankOf(other) < code.sourceRows && rankOf(other, slot) === rankOf(other)
    )
  const faulty = [...open.filter(slot => !rows.has(slot)), ...deficientAmong(code, rows, random)]
  return new Map(
    faulty.filter(slot => open.includes(slot)).map(slot => [slot, isUseless(slot) ? 'useless' : 'deficient'])
  )
}

/** The keepers who are shown to have spoilt shares. */
function culprits({ header, grant, records }: Manifest, faults: ReadonlyMap<number, Fault>): Set<string> {
  const { keepers = [], former = [] } = grant?.value ?? {}
  const { n, k } = header.value.shape.code
  const found = new Set<string>()
  for (const [slot, fault] of faults) {
    const { signer, member } = records[slot].value
    const garbled = [...faults].filter(([other, each]) => each === 'garbled' && records[other].value.signer === signer)
    // A holder can garble its own share, but no more than n − k of them are dishonest.
    if (fault === 'useless' || (fault === 'garbled' && garbled.length > n - k)) found.add(signer)
    // Only one who has had the tag key can forge: the holder, the writer, or one who helped me.
    if (fault === 'forged')
      found.add([member, signer].find(each => [...keepers, ...former].includes(each)) ?? soleOf(keepers, former))
  }
  return new Set([...found].filter(member => keepers.includes(member)))
}

function soleOf(keepers: readonly string[], former: readonly string[]): string {
  return keepers.length === 1 && former.length === 0 ? keepers[0] : ''
}

/** Returns the listing as it then is, with orders to dismiss the keepers at fault. */
async function noteOutcome(
  context: MemberContext,
  listing: Listing,
  right: readonly number[],
  faults: ReadonlyMap<number, Fault>
): Promise<Listing | undefined> {
  const { catalogue, log, now } = context
  const { manifest } = listing
  const key = manifest.header.value
  const caught = culprits(manifest, faults)
  for (const member of caught) {
    await catalogue.refusedKeepers.put(member, 'caught', true)
    log.warn({ locator: key.locator, member }, 'a keeper has spoilt shares, and is dismissed')
    context.emit({ type: 'keeper-caught', ...refOf(listing), member })
  }
  const dismissals = [...caught].flatMap(member => {
    const peer = steadiestPeerOf(context, member)
    return peer === undefined ? [] : [{ member, peer, keeps: false }]
  })
  const spoilt: string[] = []
  for (const [slot, fault] of faults) {
    const { value: record } = manifest.records[slot]
    const isHoldersFault = fault === 'garbled' && !caught.has(record.signer) && !isFormerKeeper(manifest, record.signer)
    if (isHoldersFault) blame(context, key, { record, kind: 'audit' })
    else spoilt.push(shareIdOf(manifest.records[slot]))
  }
  const change = (before: Listing): Listing => ({
    ...before,
    confirmed: [...(before.confirmed ?? []), ...right.map(slot => shareIdOf(manifest.records[slot]))].slice(
      -REMEMBERED_PER_SLOT * manifest.records.length
    ),
    findings: [
      ...(before.findings?.filter(({ share }) => !spoilt.includes(share)) ?? []),
      ...spoilt.map(share => ({ share, outcome: 'lost' as const, since: Math.floor(now()), spoilt: true }))
    ],
    keeperOrders:
      dismissals.length === 0
        ? before.keeperOrders
        : [...(before.keeperOrders?.filter(({ member }) => !caught.has(member)) ?? []), ...dismissals]
  })
  return await catalogue.update(key, change, true)
}

/** Returns the listing as it then is. */
async function judgeUnconfirmed(
  context: Round<MemberContext>,
  listing: Listing,
  evidence: Evidence
): Promise<Listing | undefined> {
  const { manifest, note } = listing
  const open = unconfirmedSlots(listing).filter(slot => ['ok', 'lied'].includes(evidence.outcomes[slot]))
  if (note === undefined || open.length === 0) return listing
  const object = new KeptObject(listing)
  const settled = range(manifest.records.length).filter(
    slot => isTrusted(listing, manifest.records[slot]) && ['ok', 'offline'].includes(evidence.outcomes[slot])
  )
  const witnesses = [...settled.map(slot => manifest.records[slot]), ...(evidence.swarm?.spares ?? [])].filter(
    record => isTrusted(listing, record) && !isOnKeeper(manifest, record.value)
  )
  const judgements = await judgeRebuilt(context, object, note.id, open, witnesses)
  const rightData = open.filter(slot => judgements.get(slot) === 'right' || object.rowsOf([slot]).size === 0)
  const faults = faultsOfRows(context, object, settled, rightData)
  for (const [slot, judgement] of judgements) if (judgement !== 'right') faults.set(slot, judgement)
  const right = rightData.filter(slot => !faults.has(slot))
  context.log.debug({ locator: object.access.locator, right, faults: [...faults] }, 'judged rebuilt shares')
  return right.length + faults.size === 0 ? listing : await noteOutcome(context, listing, right, faults)
}

/** Spares go only once the confirmed shares can do without them all. */
async function releaseSpares(
  context: Round<MemberContext>,
  listing: Listing,
  { manifest, outcomes, swarm }: Evidence
): Promise<void> {
  const { transport, signal, network } = context
  const { n, k } = manifest.header.value.shape.code
  const sound = manifest.records.filter(record => isTrusted(listing, record) && outcomes[record.value.slot] === 'ok')
  const safe = sound.filter(record => standsAlone(context, manifest, record.value))
  const rebuilt = safe.filter(record => record.value.generation > 0)
  if (rebuilt.length === 0 || (safe.length <= k && (sound.length < n || safe.length < k))) return
  const message = { v: 1 as const, manifest: encodeManifest(manifest), shares: rebuilt.map(shareIdOf) }
  const tell = (peer: string): Promise<unknown> =>
    within(TELL_MS, signal, deadline =>
      converse(transport, peer, CONFIRM, deadline, channel => ask(channel, confirmation, message, done))
    )
  await Promise.all(
    swarm?.holders.filter(peer => network.roster.isUpgraded(peer)).map(peer => tell(peer).catch(ignore)) ?? []
  )
}

/** For an object of mine that has had keepers. The caller has its lock, and carries out any dismissal that this orders. */
export async function confirmShares(context: Round<MemberContext>, key: ObjectKey): Promise<void> {
  const listed = await context.catalogue.get(key)
  if (listed?.note === undefined || listed.manifest.grant === undefined) return
  const [news] = await gatherEvidence(context, [listed])
  if (news === undefined || news.manifest.records.every(({ value }) => value.generation === 0)) return
  const [evidence] = await gatherEvidence(context, [{ ...listed, manifest: news.manifest }], { everyone: true })
  if (evidence === undefined) return
  const listing = await judgeUnconfirmed(context, { ...listed, manifest: evidence.manifest }, evidence)
  if (listing !== undefined) await releaseSpares(context, listing, evidence)
}
