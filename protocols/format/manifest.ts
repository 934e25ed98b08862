import { compare } from 'uint8arrays/compare'
import { z } from 'zod'
import { MAX_SLOTS } from '../coding/code.ts'
import { WeftError } from '../errors.ts'
import { sameBytes, sha256, toHex } from './bytes.ts'
import { bytesUpTo, fromCbor, toCbor, version1 } from './cbor.ts'
import { grantFormat, type Grant, type KeeperTerms } from './grant.ts'
import { headerFormat, slotGroupsOf, type Header, type ObjectKey } from './header.ts'
import { Layout } from './layout.ts'
import { MAX_PAIRS, pairingFormat, type Pair, type Pairing } from './pairing.ts'
import { hashOf, type Signed } from './signed.ts'
import { compareRecords, recordFormat, shareIdOf, type SlotRecord } from './slot-record.ts'
import { compareTurns, isRevivalOf, revivalFormat, type Revival } from './tombstone.ts'
import { checkedCounter, eraOf, eraOfSigner, eraStart, isWithinEra, type ByMachine, type Signer } from './warrant.ts'

export const MAX_MANIFEST_BYTES = 768 * 1024
/** With every other part at its largest, this still fits: no merge gives a manifest that is too large to send. */
const MAX_PAIRINGS_BYTES = 256 * 1024

/** An object's header and placement: the small part that every holder keeps whole. */
export interface Manifest {
  v: 1
  header: Signed<Header>
  grant?: Signed<Grant>
  /** The newest record of each slot, by slot. */
  records: Array<Signed<SlotRecord>>
  /** Under secrecy, who has been offered which slot. In order of their bytes. */
  pairings?: Pairing[]
  /** The latest, if the object has been in the bin. */
  revival?: Revival
}

/** Checks no signature: for manifests from this peer's own disk, which were checked on the way in. */
export const storedManifest: z.ZodType<Manifest> = z.object({
  v: version1,
  header: headerFormat.schema,
  grant: grantFormat.schema.optional(),
  records: z.array(recordFormat.schema).max(MAX_SLOTS),
  pairings: z.array(pairingFormat.schema).min(1).max(MAX_PAIRS).optional(),
  revival: revivalFormat.schema.optional()
})

/** How a manifest travels, so that it can only become a `Manifest` through `parseManifest`. */
export const manifestBytes = bytesUpTo(MAX_MANIFEST_BYTES)

export function encodeManifest(manifest: Manifest): Uint8Array {
  return toCbor(storedManifest, manifest)
}

/** Equal for equal manifests. */
export function manifestDigest(manifest: Manifest): string {
  return toHex(sha256(encodeManifest(manifest)).subarray(0, 16))
}

export function epochOf(manifest: Manifest): number {
  return manifest.grant?.value.epoch ?? 0
}

/** The latest era in which the owner has signed for the object. */
export function eraOfManifest({ header, grant }: Pick<Manifest, 'header' | 'grant'>): number {
  return Math.max(eraOf(header), grant === undefined ? 0 : eraOf(grant))
}

/** Whether a member is the object's owner or one of its keepers. */
export function mayKeep(manifest: Pick<Manifest, 'header' | 'grant'>, member: string): boolean {
  return member === manifest.header.value.owner || manifest.grant?.value.keepers.includes(member) === true
}

export function termsOf({ grant }: Pick<Manifest, 'grant'>, keeper: string): KeeperTerms {
  return grant?.value.terms?.[grant.value.keepers.indexOf(keeper)] ?? {}
}

/** The keepers whose keys are in the grant. */
export function sealedFor(manifest: Pick<Manifest, 'grant'>): string[] {
  return manifest.grant?.value.keepers.filter(keeper => termsOf(manifest, keeper).sealed !== undefined) ?? []
}

/** A former keeper still knows the tag key, so tags show nothing about what it holds. */
export function isFormerKeeper({ grant }: Pick<Manifest, 'grant'>, member: string): boolean {
  return grant?.value.former.includes(member) === true
}

/** A grant of a new era shuts out the owner's warrants of earlier ones, as it does a keeper that it leaves out. */
function maySign(manifest: Manifest, statement: ByMachine<{ signer: string }>): boolean {
  const { signer, by } = statement.value
  if (signer !== manifest.header.value.owner) return mayKeep(manifest, signer)
  return by === undefined || eraOf(statement) >= eraOfManifest(manifest)
}

function isGenuine(manifest: Manifest, record: Signed<SlotRecord>): boolean {
  const once = isFirstRecord(manifest, record) ? manifest.header.value.once : undefined
  return recordFormat.isSignedBy(record, once ?? record.value.signer)
}

export function isAuthorised(manifest: Manifest, record: Signed<SlotRecord>): boolean {
  if (record.value.epoch > epochOf(manifest)) return false
  const endorsedShares = manifest.grant?.value.standing
  return maySign(manifest, record) || endorsedShares?.includes(shareIdOf(record)) === true
}

/** Whether a record is for a slot of this object, and from its signer. The grant may not allow that signer. */
export function isRecordOf(manifest: Manifest, record: Signed<SlotRecord>): boolean {
  const { header, records } = manifest
  return record.value.header === hashOf(header) && record.value.slot < records.length && isGenuine(manifest, record)
}

function byBytes(a: Signed<unknown>, b: Signed<unknown>): number {
  return compare(a.bytes, b.bytes)
}

function haveRoom(pairings: readonly Pairing[]): boolean {
  return (
    pairings.flatMap(pairing => pairing.value.pairs).length <= MAX_PAIRS &&
    pairings.reduce((sum, { bytes }) => sum + bytes.length, 0) <= MAX_PAIRINGS_BYTES
  )
}

/**
 * Adds those of `offered` that are new and that the grant allows, while there is room. Returns `manifest` itself if
 * none.
 */
function withPairings(manifest: Manifest, offered: readonly Pairing[]): Manifest {
  const before = manifest.pairings ?? []
  const pairings = [
    ...before,
    ...offered.filter(pairing => maySign(manifest, pairing) && !before.some(each => byBytes(each, pairing) === 0))
  ]
  return pairings.length === before.length || !haveRoom(pairings)
    ? manifest
    : { ...manifest, pairings: pairings.sort(byBytes) }
}

/** Who has ever been offered which slot, without repeats. Empty unless the object has secrecy. */
export function pairsOf({ grant, pairings = [] }: Manifest): Pair[] {
  const pairs = [...(grant?.value.paired ?? []), ...pairings.flatMap(pairing => pairing.value.pairs)]
  return [...new Map(pairs.map(pair => [`${pair.member} ${pair.slot}`, pair])).values()]
}

export function withPairs(manifest: Manifest, wanted: readonly Pair[], signer: Signer): Manifest {
  const known = pairsOf(manifest)
  const pairs = wanted
    .filter(pair => !known.some(each => each.member === pair.member && each.slot === pair.slot))
    .map(({ member, slot }) => ({ member, slot }))
  return pairs.length === 0
    ? manifest
    : withPairings(manifest, [
        pairingFormat.sign({ v: 1, header: hashOf(manifest.header), signer: signer.publicKey, pairs }, signer)
      ])
}

const headerOnly = z.object({ header: headerFormat.schema })

/** The object that a manifest claims to be of, unchecked. */
export function peekManifest(bytes: Uint8Array): ObjectKey {
  return fromCbor(headerOnly, bytes, 'manifest').header.value
}

function demand(holds: boolean, otherwise: string): void {
  if (!holds) throw new WeftError('bad-format', `The manifest is malformed: ${otherwise}.`)
}

function isKnown(part: Signed<unknown>, known?: Signed<unknown>): boolean {
  return known !== undefined && sameBytes(part.bytes, known.bytes)
}

function checkHeader({ header, records }: Manifest, known?: Manifest): void {
  const { owner, shape, allocation } = header.value
  demand(isKnown(header, known?.header) || headerFormat.isSignedBy(header, owner), 'its owner did not sign the header')
  demand(records.length === new Layout(shape).code.spec.n, 'it does not have a record for each slot')
  demand(records.length === slotGroupsOf(allocation).length, 'its allocation does not add up to its slots')
}

function checkGrant({ header, grant }: Manifest, known?: Manifest): void {
  if (grant === undefined) return
  demand(grant.value.header === hashOf(header), 'the grant is for another object')
  const [{ epoch }, era] = [grant.value, eraOf(grant)]
  demand(era >= eraOf(header) && epoch >= eraStart(era) && isWithinEra(epoch, era), 'the grant is of another era')
  demand(
    isKnown(grant, known?.grant) || grantFormat.isSignedBy(grant, header.value.owner),
    'its owner did not sign the grant'
  )
}

function checkRecords(manifest: Manifest, known?: Manifest): void {
  const headerHash = hashOf(manifest.header)
  for (const [slot, record] of manifest.records.entries()) {
    const { value } = record
    demand(value.header === headerHash && value.slot === slot, 'a record is for another object or slot')
    demand(isAuthorised(manifest, record), 'the grant does not allow a record')
    demand(isKnown(record, known?.records[slot]) || isGenuine(manifest, record), 'a record is forged')
  }
}

function checkPairings(manifest: Manifest, known?: Manifest): void {
  const { header, pairings = [] } = manifest
  demand(haveRoom(pairings), 'it has too many pairings')
  for (const [i, pairing] of pairings.entries()) {
    const { signer } = pairing.value
    const wasChecked = known?.pairings?.some(before => isKnown(pairing, before)) === true
    demand(pairing.value.header === hashOf(header), 'a pairing is for another object')
    demand(maySign(manifest, pairing), 'the grant does not allow a pairing')
    demand(i === 0 || byBytes(pairings[i - 1], pairing) < 0, 'the pairings are out of order')
    demand(wasChecked || pairingFormat.isSignedBy(pairing, signer), 'a pairing is forged')
  }
}

/** Parses a peer's manifest and checks all of it. Signatures that `known` already has are not checked again. */
export function parseManifest(bytes: Uint8Array, known?: Manifest): Manifest {
  const manifest = fromCbor(storedManifest, bytes, 'manifest')
  checkHeader(manifest, known)
  checkGrant(manifest, known)
  checkRecords(manifest, known)
  checkPairings(manifest, known)
  const { header, revival } = manifest
  demand(!revival || isKnown(revival, known?.revival) || isRevivalOf(revival, header.value), 'its revival is forged')
  return manifest
}

export function sameHeader(a: Manifest, b: Manifest): boolean {
  return sameBytes(a.header.bytes, b.header.bytes)
}

/** Returns `manifest` itself unless the revival is a later one. */
export function withRevival(manifest: Manifest, revival: Revival | undefined): Manifest {
  const known = manifest.revival
  const isLater = revival && (known === undefined || (compareTurns(revival, known) || byBytes(revival, known)) > 0)
  return isLater ? { ...manifest, revival } : manifest
}

function compareGrants(a: Manifest, b: Manifest): number {
  return epochOf(a) - epochOf(b) || (a.grant && b.grant ? compare(a.grant.bytes, b.grant.bytes) : 0)
}

/** Of two manifests that one peer has had of an object, positive if `a` is the later. Merging only ever goes that way. */
export function compareManifests(a: Manifest, b: Manifest): number {
  const orders = a.records.map((record, slot) => compareRecords(record, b.records[slot]))
  return compareGrants(a, b) || (orders.find(order => order !== 0) ?? 0)
}

/**
 * The newer grant and revival, and for each slot the newest record that this grant allows. Peers that keep merging end up equal.
 * Returns `mine` itself if `theirs` adds nothing, or belongs to another header.
 */
export function mergeManifests(mine: Manifest, theirs: Manifest): Manifest {
  if (!sameHeader(mine, theirs)) return mine
  const [base, other] = compareGrants(theirs, mine) > 0 ? [theirs, mine] : [mine, theirs]
  const records = base.records.map((record, slot) =>
    compareRecords(other.records[slot], record) > 0 && isAuthorised(base, other.records[slot])
      ? other.records[slot]
      : record
  )
  const placed = records.every((record, slot) => record === base.records[slot]) ? base : { ...base, records }
  return withPairings(withRevival(placed, other.revival), other.pairings ?? [])
}

export function withRecord(manifest: Manifest, record: Signed<SlotRecord>): Manifest {
  return { ...manifest, records: manifest.records.with(record.value.slot, record) }
}

/**
 * Whether the owner wrote this share when it stored the object. Any keeper or machine can sign a generation of 0 too, but
 * not without a warrant: that takes the header's own key, or in formats 1 and 2 the member key.
 */
export function isFirstRecord({ header }: Manifest, { value }: Signed<SlotRecord>): boolean {
  return value.generation === 0 && value.signer === header.value.owner && value.by === undefined
}

export function wasRebuilt(manifest: Manifest): boolean {
  return !manifest.records.every(record => isFirstRecord(manifest, record))
}

/** The distinct peers that hold slots. */
export function holdersOf(manifest: Manifest): string[] {
  return [...new Set(manifest.records.map(record => record.value.peer))]
}

export function shareNameOf({ header, records }: Manifest, slot: number): ObjectKey & { slot: number; share: string } {
  return { locator: header.value.locator, owner: header.value.owner, slot, share: shareIdOf(records[slot]) }
}

/** The manifest under a grant of the signer's era that names exactly these keepers on these terms. It may be itself. */
export function withKeepers(manifest: Manifest, keepers: string[], owner: Signer, terms?: KeeperTerms[]): Manifest {
  const before = manifest.grant?.value ?? { keepers: [] as string[], former: [] }
  const isAsBefore = (keeper: string, i: number): boolean => {
    const [old, wanted] = [termsOf(manifest, keeper), terms?.[i] ?? {}]
    return before.keepers.includes(keeper) && old.sealed === wanted.sealed && old.chosen === wanted.chosen
  }
  const era = eraOfSigner(owner)
  const isSame = keepers.length === before.keepers.length && keepers.every(isAsBefore)
  if (isSame && eraOfManifest(manifest) >= era) return manifest
  const former = [...before.former, ...before.keepers].filter(member => !keepers.includes(member))
  const fields = {
    header: hashOf(manifest.header),
    epoch: checkedCounter(Math.max(epochOf(manifest) + 1, eraStart(era)), owner),
    keepers,
    terms,
    former,
    standing: manifest.records.map(shareIdOf)
  }
  const grant = grantFormat.sign({ v: 1, ...fields, paired: pairsOf(manifest).slice(0, MAX_PAIRS) }, owner)
  const pairings = manifest.pairings?.filter(pairing => maySign({ ...manifest, grant }, pairing))
  return { ...manifest, grant, pairings: pairings?.length === 0 ? undefined : pairings }
}
