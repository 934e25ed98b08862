import { formatContentId, parseContentId, type ContentId } from '../../protocols/format/content-id.ts'
import type { OwnerNote } from '../../protocols/format/header.ts'
import { nameFromBytes, nameToBytes } from '../../protocols/format/names.ts'
import { childController } from '../base/waiting.ts'
import type { ObjectStatus, SlotStatus, StoredObject } from '../contract/results.ts'
import type { Listing } from './catalogue.ts'
import type { Context } from './context.ts'
import { findById } from './lookup.ts'
import { ObjectReader } from './object-reader.ts'
import { healthOf, lookAt, lookAtManifest, type Sight } from './presence.ts'
import { recoverCatalogue } from './recover.ts'

const BATCH_OBJECTS = 256

export function slotsOf ({ manifest, outcomes }: Sight): SlotStatus[] {
  return manifest.records.map(({ value: { peer, generation } }, slot) => ({ slot, peer, generation, outcome: outcomes[slot] }))
}

function statusOf (id: ContentId, sight: Sight): ObjectStatus {
  const { code: { name, n, k, d }, dataBytes } = sight.manifest.header.value.shape
  return {
    id: formatContentId(id),
    size: dataBytes,
    health: healthOf(sight),
    code: { name, n, k, d },
    slots: slotsOf(sight)
  }
}

/** The listings that pass `filter`, each with what its holders say now. Deleted objects drop out. */
export async function * sightings (context: Context, filter: (listing: Listing) => boolean, silent: Set<string> = new Set()): AsyncGenerator<[Listing, Sight]> {
  let batch: Listing[] = []
  async function * flush (): AsyncGenerator<[Listing, Sight]> {
    const listings = batch
    batch = []
    for (const [i, sight] of (await lookAt(context, listings, silent)).entries()) if (sight !== undefined) yield [listings[i], sight]
  }
  for await (const listing of context.catalogue.all()) {
    if (filter(listing) && batch.push(listing) === BATCH_OBJECTS) yield * flush()
  }
  yield * flush()
}

/** The header of an object with secrecy does not hold its name, so after a recovery that is read from the index. */
async function restoreName (context: Context, note: OwnerNote, sight: Sight): Promise<Uint8Array> {
  const controller = childController(context.signal)
  const reader = healthOf(sight) === 'lost' ? undefined : await ObjectReader.open({ ...context, signal: controller.signal }, note.id).catch(() => undefined)
  controller.abort()
  const name = nameToBytes(reader?.index.name ?? '')
  if (reader !== undefined) await context.catalogue.update(sight.manifest.header.value, before => ({ ...before, note: { ...note, name } }))
  return name
}

/** Oldest first. */
export async function listObjects (context: Context): Promise<StoredObject[]> {
  await recoverCatalogue(context)
  const objects: StoredObject[] = []
  for await (const [{ note }, sight] of sightings(context, listing => listing.note !== undefined)) {
    if (note !== undefined) objects.push({ ...statusOf(note.id, sight), name: nameFromBytes(note.name ?? await restoreName(context, note, sight)), storedAt: note.storedAt })
  }
  return objects.sort((a, b) => a.storedAt - b.storedAt)
}

export async function objectStatus (context: Context, text: string): Promise<ObjectStatus> {
  const id = parseContentId(text)
  const manifest = await (await findById(context, id)).answered()
  return statusOf(id, await lookAtManifest(context, manifest, (await context.catalogue.get(manifest.header.value))?.findings))
}
