import { WeftError } from '../../../protocols/errors.ts'
import type { ObjectKey } from '../../../protocols/format/header.ts'
import type { VaultNote } from '../../../protocols/format/vault-note.ts'
import { checkedCounter } from '../../../protocols/format/warrant.ts'
import type { ContentEntry } from '../../contract/content.ts'
import { deleteCopies } from '../../objects/catalogue/remove.ts'
import type { MemberContext } from '../../objects/catalogue/context.ts'
import { storeObject, type Placement, type WriteContext } from '../../objects/write/store-object.ts'
import type { OwnEntry } from '../../objects/write/write-object.ts'
import { vaultObjectIn, type VaultObject } from '../state/vault-objects.ts'

export interface NewVaultObject<Note> {
  /** Only for what a user sees. */
  name?: string
  note: Note
  /** At most. */
  size: number
  /** See `NewObject`. */
  reservedBytes?: number
  content: AsyncIterable<Uint8Array> | Uint8Array
}

async function* once<T>(item: T): AsyncGenerator<T> {
  yield item
}

export async function storeVaultObject<Note extends VaultNote>(
  context: WriteContext,
  placement: Placement,
  { name = '', note, size, reservedBytes, content }: NewVaultObject<Note>
): Promise<{ object: VaultObject<Note>; entry: OwnEntry }> {
  if ('sequence' in note) checkedCounter(note.sequence, context.keys.member)
  const file: ContentEntry = {
    path: '',
    type: 'file',
    mode: 0o600,
    mtimeMs: null,
    content: content instanceof Uint8Array ? once(content) : content
  }
  const { entry } = await storeObject(context, placement, {
    name,
    vault: note,
    size,
    reservedBytes,
    entries: once(file)
  })
  const object = vaultObjectIn(entry, context.keys)
  if (object?.note.kind !== note.kind)
    throw new WeftError('internal', 'An object of a vault was stored without its note.')
  return { object: { ...object, note }, entry }
}

/** Returns the holders that have yet to hear. */
export async function deleteVaultObject(context: MemberContext, object: ObjectKey, byHand?: true): Promise<string[]> {
  // A thief can sign a recoded copy that calls any object a pack. Upkeep drops that copy once its machine is retired.
  const copies = (await context.catalogue.object(object))?.copies ?? []
  const labels = new Set(copies.map(({ own }) => `${own?.vault?.id} ${own?.vault?.kind}`))
  return labels.size > 1 && byHand !== true ? [] : await deleteCopies(context, object, byHand)
}
