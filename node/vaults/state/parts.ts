// The objects that vaults are made of, as their sealed notes describe them.
import type { ContentId } from '../../../protocols/format/content-id.ts'
import { openNote, type ObjectKey } from '../../../protocols/format/header.ts'
import type { MemberKeys } from '../../../protocols/format/keys.ts'
import { Layout } from '../../../protocols/format/layout.ts'
import type { Manifest } from '../../../protocols/format/manifest.ts'
import { nameFromBytes } from '../../../protocols/format/names.ts'
import type { AnyVaultNote } from '../../../protocols/format/vault-note.ts'
import type { Listing } from '../../objects/catalogue/catalogue.ts'
import type { CatalogueContext } from '../../objects/catalogue/context.ts'
import { gatherEvidence } from '../../objects/catalogue/evidence.ts'
import type { Evidence } from '../../objects/catalogue/verdict.ts'
import { storedBytesOf } from '../../objects/write/redundancy.ts'
import { startRound } from '../../swarm/streams/transport.ts'

const BATCH_OBJECTS = 256
/** What the first release's `ls` shows for the parts that a user never sees here. */
export const PART_NAME = 'DO NOT REMOVE: vault data'

export interface Part<Note extends AnyVaultNote = AnyVaultNote> extends ObjectKey {
  id: ContentId
  note: Note
  name: string
  storedAt: number
  size: number
  segmentBytes: number
  /** On all the holders together. */
  storedBytes: number
  slots: number
  /** How many members it is spread over. */
  members: number
}

export type PartOf<Kind extends AnyVaultNote['kind']> = Part<Extract<AnyVaultNote, { kind: Kind }>>

/** A part that is not deleted, and what the swarm says of it now. */
export interface Examined<P extends Part = Part> {
  part: P
  listing: Listing
  evidence: Evidence
}

export function partIn(manifest: Manifest, keys: MemberKeys): Part | undefined {
  const { value: header } = manifest.header
  const opened = header.owner === keys.member.publicKey ? openNote(header, keys) : undefined
  if (opened?.vault === undefined) return undefined
  return {
    locator: header.locator,
    owner: header.owner,
    id: opened.id,
    note: opened.vault,
    name: nameFromBytes(opened.name ?? new Uint8Array(0)),
    storedAt: opened.storedAt,
    size: header.shape.dataBytes,
    segmentBytes: new Layout(header.shape).segmentBytes,
    storedBytes: storedBytesOf(manifest),
    slots: manifest.records.length,
    members: header.allocation.length
  }
}

/** Asks the swarm about each part. Those that are deleted drop out, of the catalogue too. */
export async function examine<P extends Part>(
  context: CatalogueContext,
  parts: readonly P[]
): Promise<Array<Examined<P>>> {
  const round = startRound(context, context.network.mesh.absent())
  const examined: Array<Examined<P>> = []
  for (let first = 0; first < parts.length; first += BATCH_OBJECTS) {
    const listed = []
    for (const part of parts.slice(first, first + BATCH_OBJECTS)) {
      const listing = await context.catalogue.get(part)
      if (listing !== undefined) listed.push({ part, listing })
    }
    const listings = listed.map(({ listing }) => listing)
    for (const [i, evidence] of (await gatherEvidence(round, listings)).entries()) {
      if (evidence !== undefined) examined.push({ ...listed[i], evidence })
    }
  }
  return examined
}
