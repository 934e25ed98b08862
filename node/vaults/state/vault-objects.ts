// The objects that vaults are made of, as their sealed notes describe them.
import type { ContentId } from '../../../protocols/format/content-id.ts'
import { fromHex } from '../../../protocols/format/bytes.ts'
import type { ObjectKey } from '../../../protocols/format/header.ts'
import type { MemberKeys } from '../../../protocols/format/keys.ts'
import type { AnyVaultNote } from '../../../protocols/format/vault-note.ts'
import { isWithinEra } from '../../../protocols/format/warrant.ts'
import type { CatalogueEntry } from '../../objects/catalogue/entry.ts'
import type { MemberContext } from '../../objects/catalogue/context.ts'
import { isReadable, type Evidence } from '../../objects/catalogue/verdict.ts'
import { summaryOf, objectOf, type CatalogueObject } from '../../objects/catalogue/summary.ts'
import { examineObjects } from '../../objects/catalogue/named-entries.ts'
import { startRound } from '../../swarm/streams/transport.ts'

const BATCH_OBJECTS = 256

export interface VaultObject<Note extends AnyVaultNote = AnyVaultNote> extends ObjectKey {
  id: ContentId
  note: Note
  name: string
  storedAt: number
  size: number
  segmentBytes: number
  /** On all the holders together. */
  storedBytes: number
  slots: number
  /** How many members its first copy is spread over. */
  members: number
  /** The machine that signed its oldest copy, and the era of that copy. */
  writer?: string
  era: number
}

export type VaultObjectOf<Kind extends AnyVaultNote['kind']> = VaultObject<Extract<AnyVaultNote, { kind: Kind }>>

/** An object that is not deleted, and what the swarm says of it now. */
export interface Examined<P extends ObjectKey = VaultObject> {
  object: P
  entry: CatalogueEntry
  evidence: Evidence
}

/** Returns undefined if the object belongs to no vault. */
export function vaultObjectOf({
  own,
  locator,
  owner,
  code,
  storedBytes,
  copies
}: CatalogueObject): VaultObject | undefined {
  if (own?.vault === undefined) return undefined
  const { vault: note, name = '', storedAt, size, segmentBytes, members } = own
  const id = fromHex(own.rawId)
  const { writer, writtenIn: era } = copies[copies.length - 1]
  return {
    locator,
    owner,
    writer,
    era,
    id,
    note,
    name,
    storedAt,
    size,
    segmentBytes,
    storedBytes,
    slots: code.n,
    members
  }
}

export function vaultObjectIn(entry: CatalogueEntry, keys: MemberKeys): VaultObject | undefined {
  return vaultObjectOf(objectOf([summaryOf(entry, keys)]))
}

/** Whether no machine of `era` that runs Weft would have sealed this note. */
export function isNonsense(note: AnyVaultNote, era: number): boolean {
  return 'sequence' in note && !isWithinEra(note.sequence, era)
}

/** By its own holders' word, which is enough for whatever destroys nothing. */
export function mayBeReadable(evidence: Evidence): boolean {
  const hopeful = evidence.outcomes.filter(outcome => outcome === 'ok' || outcome === 'offline')
  return isReadable(evidence) || hopeful.length >= evidence.manifest.header.value.shape.code.k
}

/** Asks the swarm about each object. Those that are deleted drop out, of the catalogue too. */
export async function examine<P extends ObjectKey>(
  context: MemberContext,
  objects: readonly P[]
): Promise<Array<Examined<P>>> {
  const round = startRound(context, context.network.mesh.absent())
  const examined: Array<Examined<P>> = []
  for (let first = 0; first < objects.length; first += BATCH_OBJECTS) {
    const some = objects.slice(first, first + BATCH_OBJECTS)
    for (const { key, ...found } of await examineObjects(round, some)) examined.push({ object: key, ...found })
  }
  return examined
}
