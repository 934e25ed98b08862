import { accessOf, formatContentId, type ContentId } from '../../../protocols/format/content-id.ts'
import type { OwnerNote } from '../../../protocols/format/header.ts'
import { nameFromBytes, nameToBytes } from '../../../protocols/format/names.ts'
import { WeftError } from '../../../protocols/errors.ts'
import { childController } from '../../base/waiting.ts'
import type { ObjectStatus, SlotStatus, StoredObject } from '../../contract/results.ts'
import type { Listing } from './catalogue.ts'
import type { CatalogueContext, MemberContext } from './context.ts'
import { gatherEvidence, listingsWithEvidence } from './evidence.ts'
import { deletedByOwner, findById } from '../read/lookup.ts'
import { ObjectReader } from '../read/object-reader.ts'
import { conditionOf, isReadable, type Evidence } from './verdict.ts'
import { startRound } from '../../swarm/streams/transport.ts'

export function slotsOf({ manifest, outcomes }: Evidence): SlotStatus[] {
  return manifest.records.map(({ value: { peer, generation } }, slot) => ({
    slot,
    peer,
    generation,
    outcome: outcomes[slot]
  }))
}

export function statusOf(id: ContentId, evidence: Evidence): ObjectStatus {
  const {
    code: { name, n, k, d },
    dataBytes
  } = evidence.manifest.header.value.shape
  return {
    id: formatContentId(id),
    size: dataBytes,
    ...conditionOf(evidence),
    code: { name, n, k, d },
    slots: slotsOf(evidence)
  }
}

/** The header of an object with secrecy does not hold its name, so after a recovery that is read from the index. */
async function restoreName(context: MemberContext, note: OwnerNote, evidence: Evidence): Promise<Uint8Array> {
  const controller = childController(context.signal)
  const reader = !isReadable(evidence)
    ? undefined
    : await ObjectReader.open({ ...context, signal: controller.signal }, note.id).catch(() => undefined)
  controller.abort()
  const name = nameToBytes(reader?.index.name ?? '')
  if (reader !== undefined)
    await context.catalogue.update(evidence.manifest.header.value, before => ({ ...before, note: { ...note, name } }))
  return name
}

/** An empty catalogue, as after a recovery, does not show that nothing is stored. */
export function requireSomeoneAsked({ network, me }: Pick<MemberContext, 'network' | 'me'>): void {
  const isolation = network.isolation()
  if (isolation === undefined || me.role === 'reader') return
  throw new WeftError(
    isolation.code,
    `Nobody could be asked for your objects, and this peer knows of none.\n${isolation.message}`
  )
}

/** Those of my objects in the catalogue that pass `filter`. */
export async function listObjects(
  context: MemberContext,
  filter: (listing: Listing) => boolean
): Promise<StoredObject[]> {
  const objects: StoredObject[] = []
  const isListed = (listing: Listing): boolean => listing.note !== undefined && filter(listing)
  for await (const [{ note }, evidence] of listingsWithEvidence(startRound(context), isListed)) {
    if (note === undefined) continue
    const name = nameFromBytes(note.name ?? (await restoreName(context, note, evidence)))
    objects.push({ ...statusOf(note.id, evidence), name, storedAt: note.storedAt })
  }
  return objects
}

/** For anyone who has the ID. */
export async function evidenceOn(context: CatalogueContext, id: ContentId): Promise<Evidence> {
  const manifest = await (await findById(context, id)).answered()
  const { findings, tagKey } = (await context.catalogue.get(manifest.header.value)) ?? {}
  const subject = { manifest: await context.catalogue.learn(manifest), accessSeed: accessOf(id).seed, findings, tagKey }
  const [evidence] = await gatherEvidence(startRound(context), [subject], { onlooker: true })
  if (evidence === undefined) throw deletedByOwner()
  return evidence
}
