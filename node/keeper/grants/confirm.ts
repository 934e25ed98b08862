// The owner's look at what has been rebuilt. What is right releases its spares; what is wrong costs its keeper the job.
import { WeftError } from '../../../protocols/errors.ts'
import type { ObjectKey } from '../../../protocols/format/header.ts'
import {
  encodeManifest,
  eraOfManifest,
  isFirstRecord,
  isFormerKeeper,
  wasRebuilt,
  type Manifest
} from '../../../protocols/format/manifest.ts'
import type { Signed } from '../../../protocols/format/signed.ts'
import { shareIdOf, type SlotRecord } from '../../../protocols/format/slot-record.ts'
import { eraOf, eraOfSigner } from '../../../protocols/format/warrant.ts'
import { outlineOf, unconfirmedSlots } from '../../objects/catalogue/summary.ts'
import type { MemberContext } from '../../objects/catalogue/context.ts'
import { gatherEvidence } from '../../objects/catalogue/evidence.ts'
import { KeptObject } from '../../objects/catalogue/kept-object.ts'
import type { CatalogueEntry } from '../../objects/catalogue/entry.ts'
import type { Evidence } from '../../objects/catalogue/verdict.ts'
import { tellNews } from '../../swarm/services/exchange.ts'
import type { Round } from '../../swarm/streams/transport.ts'
import { judgeRebuilt, type Judgement } from '../audit/judge-rebuilt.ts'
import { faultsOfRows, isAbsurd, noteFaults, type Fault } from './keeper-faults.ts'

/** Confirmations that are remembered, for each slot: its share's, and those of spares that may still be about. */
const REMEMBERED_PER_SLOT = 3

type Placed = Signed<SlotRecord>

function wasRight({ manifest, confirmed = [] }: CatalogueEntry, record: Placed): boolean {
  return isFirstRecord(manifest, record) || confirmed.includes(shareIdOf(record))
}

/** Until its holder has promised to keep a share, its writer can have it dropped, and store other data in its name. */
function staysRight(entry: CatalogueEntry, record: Placed): boolean {
  const { manifest } = entry
  const isMine = record.value.signer === manifest.header.value.owner && eraOf(record) >= eraOfManifest(manifest)
  if (isFirstRecord(manifest, record)) return true
  return wasRight(entry, record) && (isMine || entry.pinned?.includes(shareIdOf(record)) === true)
}

/** A keeper can destroy what it holds itself. */
function isBeyondKeepers({ network: { roster } }: MemberContext, manifest: Manifest, record: SlotRecord): boolean {
  const { member } = record
  const isOnKeeper = manifest.grant?.value.keepers.includes(member) === true || isFormerKeeper(manifest, member)
  return !isOnKeeper && !roster.isVoid(record)
}

/** A spare must not give way to a share that a keeper can destroy, or that one loss would take with another. */
function standsAlone(context: MemberContext, manifest: Manifest, record: SlotRecord): boolean {
  const { slots } = outlineOf(manifest)
  const { group } = slots[record.slot]
  const isDoubled = slots.some(other => other.member === record.member && other.group < group)
  return isBeyondKeepers(context, manifest, record) && !isDoubled
}

/** Returns those of the shares that the peer has. */
async function tell({ transport, signal }: Round, peer: string, manifest: Manifest, some: Placed[]): Promise<string[]> {
  const message = { manifest: encodeManifest(manifest), confirmed: some.map(shareIdOf) }
  return (await tellNews(transport, peer, message, signal))?.confirmed ?? []
}

async function judge(
  context: Round<MemberContext>,
  entry: CatalogueEntry,
  { outcomes, swarm }: Evidence,
  slots: readonly number[]
): Promise<Map<number, Judgement>> {
  const { manifest, note } = entry
  if (note === undefined || slots.length === 0) return new Map()
  const witnesses = [...manifest.records.filter((_, slot) => outcomes[slot] === 'ok'), ...(swarm?.spares ?? [])].filter(
    record => staysRight(entry, record) && isBeyondKeepers(context, manifest, record.value)
  )
  return await judgeRebuilt(context, new KeptObject(entry), note.id, slots, witnesses)
}

/** Returns the entry as it then is, with the manifest that was judged. */
async function note(
  context: MemberContext,
  entry: CatalogueEntry,
  list: 'confirmed' | 'pinned',
  right: readonly number[],
  faults: ReadonlyMap<number, Fault>
): Promise<CatalogueEntry | undefined> {
  const { manifest } = entry
  const shares = right.map(slot => shareIdOf(manifest.records[slot]))
  context.log.debug({ locator: manifest.header.value.locator, list, right, faults: [...faults] }, 'judged shares')
  if (faults.size > 0) await noteFaults(context, entry, faults)
  const most = REMEMBERED_PER_SLOT * manifest.records.length
  const change = (before: CatalogueEntry): CatalogueEntry =>
    shares.length === 0 ? before : { ...before, [list]: [...(before[list] ?? []), ...shares].slice(-most) }
  const noted = await context.catalogue.update(manifest.header.value, change, true)
  return noted && { ...noted, manifest }
}

function faultsAmong(judgements: ReadonlyMap<number, Judgement>): Array<[number, Fault]> {
  return [...judgements].flatMap(([slot, judgement]) => (judgement === 'right' ? [] : [[slot, judgement]]))
}

/** Rebuilt shares that leave the object unreadable pass every audit, and must not count as healthy. */
async function setDoubts(
  { catalogue, now }: MemberContext,
  { manifest }: CatalogueEntry,
  slots: number[]
): Promise<void> {
  const shares = slots.map(slot => shareIdOf(manifest.records[slot]))
  await catalogue.update(manifest.header.value, before => {
    const others = before.findings?.filter(({ share, doubted }) => doubted !== true && !shares.includes(share)) ?? []
    if (shares.length === 0 && others.length === (before.findings?.length ?? 0)) return before
    const since = Math.floor(now())
    return {
      ...before,
      findings: [...others, ...shares.map(share => ({ share, outcome: 'lost' as const, since, doubted: true }))]
    }
  })
}

async function judgeUnconfirmed(
  context: Round<MemberContext>,
  entry: CatalogueEntry,
  evidence: Evidence
): Promise<CatalogueEntry | undefined> {
  const { records } = entry.manifest
  const unconfirmed = unconfirmedSlots(entry)
  if (unconfirmed.length === 0) return entry
  const absurd = unconfirmed.filter(slot => isAbsurd(context, records[slot].value))
  const open = unconfirmed.filter(slot => !absurd.includes(slot) && ['ok', 'lied'].includes(evidence.outcomes[slot]))
  const settled = [...records.keys()].filter(
    slot => wasRight(entry, records[slot]) && ['ok', 'offline'].includes(evidence.outcomes[slot])
  )
  const object = new KeptObject(entry)
  const judgements = await judge(context, entry, evidence, open).catch(async (error: unknown) => {
    if (error instanceof WeftError && error.code === 'too-many-liars') await setDoubts(context, entry, open)
    throw error
  })
  if (open.length > 0) await setDoubts(context, entry, [])
  const rightData = open.filter(slot => judgements.get(slot) === 'right' || object.rowsOf([slot]).size === 0)
  const faults = new Map([
    ...absurd.map((slot): [number, Fault] => [slot, 'useless']),
    ...faultsOfRows(context, object, settled, rightData),
    ...faultsAmong(judgements)
  ])
  const right = rightData.filter(slot => !faults.has(slot))
  return await note(context, entry, 'confirmed', right, faults)
}

/** Has the holders of a keeper's good work promise to keep it, and then checks that it is still what it was. */
async function pin(
  context: Round<MemberContext>,
  entry: CatalogueEntry,
  evidence: Evidence
): Promise<CatalogueEntry | undefined> {
  const { manifest } = entry
  const loose = manifest.records.filter(
    (record, slot) =>
      wasRight(entry, record) &&
      !staysRight(entry, record) &&
      evidence.outcomes[slot] === 'ok' &&
      isBeyondKeepers(context, manifest, record.value)
  )
  if (loose.length === 0) return entry
  const held = await Promise.all(loose.map(record => tell(context, record.value.peer, manifest, [record])))
  const promised = loose.filter((record, i) => held[i].includes(shareIdOf(record))).map(({ value }) => value.slot)
  const judgements = await judge(context, entry, evidence, promised)
  const right = promised.filter(slot => judgements.get(slot) === 'right')
  return await note(context, entry, 'pinned', right, new Map(faultsAmong(judgements)))
}

/** Spares go only once the confirmed shares can do without them all. */
async function releaseSpares(
  context: Round<MemberContext>,
  entry: CatalogueEntry,
  { manifest, outcomes, swarm }: Evidence
): Promise<void> {
  const { n, k } = manifest.header.value.shape.code
  const sound = manifest.records.filter((record, slot) => wasRight(entry, record) && outcomes[slot] === 'ok')
  const safe = sound.filter(record => staysRight(entry, record) && standsAlone(context, manifest, record.value))
  const rebuilt = safe.filter(record => !isFirstRecord(manifest, record))
  if (rebuilt.length === 0 || (safe.length <= k && (sound.length < n || safe.length < k))) return
  const holders = swarm?.holders ?? []
  await Promise.all(holders.map(peer => tell(context, peer, manifest, rebuilt)))
}

/** For an object of mine that has a grant. The caller has its lock, and carries out any dismissal that this orders. */
export async function confirmShares(context: Round<MemberContext>, key: ObjectKey): Promise<void> {
  const listed = await context.catalogue.get(key)
  if (listed?.note === undefined || listed.manifest.grant === undefined) return
  // Until it has a grant of this era, a retired machine can still change it.
  if (eraOfManifest(listed.manifest) < eraOfSigner(context.keys.member)) return
  const [news] = await gatherEvidence(context, [listed])
  if (news === undefined || !wasRebuilt(news.manifest)) return
  const findings = listed.findings?.filter(({ doubted }) => doubted !== true)
  const subject = { ...listed, manifest: news.manifest, findings }
  const [evidence] = await gatherEvidence(context, [subject], { everyone: true })
  if (evidence === undefined) return
  const judged = await judgeUnconfirmed(context, { ...listed, manifest: evidence.manifest }, evidence)
  const entry = judged && (await pin(context, judged, evidence))
  if (entry !== undefined) await releaseSpares(context, entry, evidence)
}
