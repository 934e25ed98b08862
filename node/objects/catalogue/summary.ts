// An entry takes a millisecond to parse. Routine work on thousands of objects goes by their summaries instead.
import type { CodeName } from '../../../protocols/coding/code.ts'
import { sameBytes, toHex } from '../../../protocols/format/bytes.ts'
import { accessOf, formatContentId, type ContentId } from '../../../protocols/format/content-id.ts'
import { openNote, slotGroupsOf, type ObjectKey } from '../../../protocols/format/header.ts'
import type { MemberKeys } from '../../../protocols/format/keys.ts'
import { Layout, type Shape } from '../../../protocols/format/layout.ts'
import {
  encodeManifest,
  eraOfManifest,
  isFirstRecord,
  manifestDigest,
  sealedFor,
  termsOf,
  type Manifest
} from '../../../protocols/format/manifest.ts'
import { nameFromBytes } from '../../../protocols/format/names.ts'
import { openOriginal } from '../../../protocols/format/root.ts'
import { shareIdOf } from '../../../protocols/format/slot-record.ts'
import type { AnyVaultNote } from '../../../protocols/format/vault-note.ts'
import { eraOf, eraStart, machineOf } from '../../../protocols/format/warrant.ts'
import { isDefaultCode, MAX_CARRIED_ROOT_BYTES } from '../../../protocols/format/wider.ts'
import type { ObjectRef } from '../../contract/results.ts'
import type { Finding, CatalogueEntry } from './entry.ts'

export interface SlotHolder {
  peer: string
  member: string
  share: string
  generation: number
  /** Only the slots of one group may share a member. */
  group: number
}

/** What a manifest says of where an object is. */
export interface Outline extends ObjectKey {
  digest: string
  era: number
  /** The machine that signed the header. Formats 1 and 2 name none. */
  writer?: string
  /** The era of the header. */
  writtenIn: number
  code: { name: CodeName; n: number; k: number; d: number }
  hasSecrecy: boolean
  shareBytes: number
  slots: SlotHolder[]
  keepers: string[]
  /** Those of them whose keys are in the grant. */
  sealedFor: string[]
  /** Those of them that the owner is known to have named. `chosenKeepers` has the whole answer. */
  chosen: string[]
  /** The grant says who is chosen. One of format 1 or 2 does not. */
  hasTerms: boolean
  formerKeepers: string[]
}

/** What only the owner knows. In a recoded copy's summary it describes the first object. */
export interface OwnerFacts {
  id: string
  /** The ID's bytes, in hex. */
  rawId: string
  locator: string
  name?: string
  size: number
  segmentBytes: number
  /** How many members it was first spread over. */
  members: number
  storedAt: number
  /** Whether Weft chose its code, and so may change it. */
  mayRecode: boolean
  /** Of this copy. It is 0 for the first, and rises with each recoding. */
  serial: number
  vault?: AnyVaultNote
}

export interface Summary extends Outline {
  /** On all the holders together. */
  storedBytes: number
  /** When this peer began to look after it, or last audited it by itself. */
  checkedAt: number
  listedAt: number
  own?: OwnerFacts
  lacksTagKey?: true
  barred: string[]
  findings: Finding[]
  unaware: string[]
  /** The slots whose rebuilt shares the owner has yet to check. */
  unconfirmed: number[]
  /** A put or a change of keepers is unfinished. */
  isUnsettled: boolean
  orphaned: boolean
}

/** An object, under the key of its first ID. A keeper cannot tell which copies belong together, so each is one to it. */
export interface CatalogueObject extends ObjectKey, Pick<Summary, 'own' | 'code' | 'keepers' | 'storedBytes'> {
  /** Newest first. The object has the code and the keepers of the newest, and the bytes of all. */
  copies: Summary[]
}

export type KeeperFacts = Pick<Outline, 'keepers' | 'chosen' | 'hasTerms'>

export function keeperFactsOf({
  manifest,
  keepers: noted = []
}: Pick<CatalogueEntry, 'manifest' | 'keepers'>): KeeperFacts {
  const { keepers = [], terms } = manifest.grant?.value ?? {}
  const isChosen = (keeper: string): boolean =>
    terms === undefined
      ? noted.some(({ member, bySwarm }) => member === keeper && bySwarm !== true)
      : termsOf(manifest, keeper).chosen === true
  return { keepers, chosen: keepers.filter(isChosen), hasTerms: terms !== undefined }
}

export function outlineOf(manifest: Manifest): Outline {
  const { locator, owner, shape, allocation } = manifest.header.value
  const { name, n, k, d, secrecy } = shape.code
  const groups = slotGroupsOf(allocation)
  return {
    locator,
    owner,
    digest: manifestDigest(manifest),
    era: eraOfManifest(manifest),
    writer: machineOf(manifest.header),
    writtenIn: eraOf(manifest.header),
    code: { name, n, k, d },
    hasSecrecy: secrecy > 0,
    shareBytes: new Layout(shape).shareBytes,
    slots: manifest.records.map((record, slot) => {
      const { peer, member, generation } = record.value
      return { peer, member, share: shareIdOf(record), generation, group: groups[slot] }
    }),
    ...keeperFactsOf({ manifest }),
    sealedFor: sealedFor(manifest),
    formerKeepers: manifest.grant?.value.former ?? []
  }
}

/** On all the holders together. */
export function storedBytesOf(manifest: Manifest): number {
  const { shareBytes } = new Layout(manifest.header.value.shape)
  return manifest.records.length * (shareBytes + encodeManifest(manifest).length)
}

/** The object that an entry of mine stands for: itself, or the first one if it is a recoded copy. */
export function originalOf({
  manifest,
  note
}: Pick<CatalogueEntry, 'manifest' | 'note'>):
  { id: ContentId; key: ObjectKey; shape: Shape; root: Uint8Array; serial: number } | undefined {
  const { locator, owner, root } = manifest.header.value
  const original = note && openOriginal(note.id, root)
  if (note === undefined || original === undefined) return undefined
  const key = { locator: sameBytes(original.id, note.id) ? locator : accessOf(original.id).locator, owner }
  return { id: original.id, key, shape: original.root.shape, root: original.bytes, serial: original.serial }
}

export function refOf(entry: CatalogueEntry): ObjectRef {
  const id = originalOf(entry)?.id
  return { id: id === undefined ? null : formatContentId(id), locator: entry.manifest.header.value.locator }
}

/** Tags cannot vouch for what was rebuilt once a keeper had their key. */
export function unconfirmedSlots({ manifest, note, confirmed = [], findings = [] }: CatalogueEntry): number[] {
  if (note === undefined || manifest.grant === undefined) return []
  const judged = [...confirmed, ...findings.filter(({ spoilt }) => spoilt).map(({ share }) => share)]
  return manifest.records
    .filter(record => !isFirstRecord(manifest, record) && !judged.includes(shareIdOf(record)))
    .map(record => record.value.slot)
}

/** Format 2 starts the name of a recoded copy with this. */
const WIDER_COPY_MARK = '(wider copy; removing the first removes both) '

export function ownerFactsOf(
  entry: Pick<CatalogueEntry, 'manifest' | 'note'>,
  keys: MemberKeys
): OwnerFacts | undefined {
  const { value: header } = entry.manifest.header
  // An entry of format 1 has only some of the note's fields.
  const sealed = header.owner === keys.member.publicKey ? openNote(header, keys) : undefined
  const original = sealed && originalOf({ manifest: entry.manifest, note: sealed })
  if (sealed === undefined || original === undefined) return undefined
  const { id, key, shape, root, serial } = original
  const name = entry.note?.name ?? sealed.name
  const isSpreadEvenly = header.allocation.every(slots => slots === 1)
  return {
    id: formatContentId(id),
    rawId: toHex(id),
    locator: key.locator,
    name: name && nameFromBytes(name).replace(key.locator === header.locator ? '' : WIDER_COPY_MARK, ''),
    size: shape.dataBytes,
    segmentBytes: new Layout(shape).segmentBytes,
    members: isSpreadEvenly ? shape.code.n : header.allocation.length,
    storedAt: sealed.storedAt,
    serial: Math.min(serial, eraStart(eraOf(entry.manifest.header) + 1) - 1),
    mayRecode: !sealed.chosen && isSpreadEvenly && root.length <= MAX_CARRIED_ROOT_BYTES && isDefaultCode(shape.code),
    vault: sealed.vault
  }
}

export function summaryOf(entry: CatalogueEntry, keys: MemberKeys): Summary {
  const { manifest, note } = entry
  return {
    ...outlineOf(manifest),
    storedBytes: storedBytesOf(manifest),
    checkedAt: entry.auditedAt ?? note?.storedAt ?? 0,
    listedAt: entry.listedAt ?? 0,
    own: note && ownerFactsOf(entry, keys),
    lacksTagKey: entry.tagKey === undefined || undefined,
    ...keeperFactsOf(entry),
    barred: entry.barred ?? [],
    findings: entry.findings ?? [],
    unaware: entry.unaware ?? [],
    unconfirmed: unconfirmedSlots(entry),
    isUnsettled: entry.unfinished === true || entry.keeperOrders !== undefined,
    orphaned: entry.orphaned === true
  }
}

export function isWiderCopy({ own, locator }: Summary): boolean {
  return own !== undefined && own.locator !== locator
}

/**
 * Orders the copies of one object. All of the owner's machines agree on it, and a copy is only ever deleted in favour of
 * one before it, so no two machines can each delete the copy that the other relies on.
 */
export function newestFirst(a: Summary, b: Summary): number {
  const bySerial = (b.own?.serial ?? 0) - (a.own?.serial ?? 0)
  return bySerial || b.slots.length - a.slots.length || Number(b.locator > a.locator) - Number(b.locator < a.locator)
}

/** The copies of each object, newest first. A keeper cannot tell which belong together. */
export function byObject<T>(items: Iterable<T>, summaryIn: (item: T) => Summary): T[][] {
  const objects = new Map<string, T[]>()
  for (const item of items) {
    const { own, locator, owner, orphaned } = summaryIn(item)
    const name = own?.locator ?? `${locator}-${owner}`
    if (!orphaned && objects.get(name)?.push(item) === undefined) objects.set(name, [item])
  }
  return [...objects.values()].map(copies => copies.sort((a, b) => newestFirst(summaryIn(a), summaryIn(b))))
}

export function objectOf(copies: Summary[]): CatalogueObject {
  const [{ own, locator, owner, code, keepers }] = copies
  const storedBytes = copies.reduce((sum, copy) => sum + copy.storedBytes, 0)
  return { locator: own?.locator ?? locator, owner, own, code, keepers, storedBytes, copies }
}

/** By peer, the objects of which it should hold a share. */
export function byHolder<T extends Outline>(objects: readonly T[]): Map<string, T[]> {
  const held = new Map<string, T[]>()
  for (const object of objects) {
    for (const { peer } of object.slots) {
      const theirs = held.get(peer)
      if (theirs === undefined) held.set(peer, [object])
      else if (theirs.at(-1) !== object) theirs.push(object)
    }
  }
  return held
}
