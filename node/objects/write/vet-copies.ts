// A stolen machine can sign a recoded copy with any data, serial and note. Once it is retired, no copy that it signed
// takes the place of another before it has been read back.
import { isDeepStrictEqual } from 'node:util'
import type { MemberContext } from '../catalogue/context.ts'
import { deleteObject } from '../catalogue/remove.ts'
import { isWiderCopy, type Summary } from '../catalogue/summary.ts'
import { liarsInWhole } from '../read/whole-copy.ts'

function isSuspect({ network: { roster } }: MemberContext, copy: Summary): boolean {
  return isWiderCopy(copy) && copy.writer !== undefined && roster.isRetired({ member: copy.owner, peer: copy.writer })
}

/** `copies` are those of one object. */
export function unvettedAmong(context: MemberContext, copies: readonly Summary[]): Summary[] {
  const { vetted } = context.catalogue
  return copies.length === 1 ? [] : copies.filter(copy => isSuspect(context, copy) && !vetted.has(copy.locator))
}

async function readsBack(context: MemberContext, copy: Summary): Promise<boolean> {
  const entry = await context.catalogue.get(copy)
  return entry?.note !== undefined && (await liarsInWhole(context, entry.note.id, entry.manifest)) !== undefined
}

/** It goes to the bin only if another copy reads back whole. Returns why that is still open, if it is. */
export async function dropIfBogus(context: MemberContext, copy: Summary): Promise<string | undefined> {
  const { catalogue } = context
  const object = copy.own && (await catalogue.object({ locator: copy.own.locator, owner: copy.owner }))
  const others = object?.copies.filter(({ locator }) => locator !== copy.locator) ?? []
  const trusted = others.findLast(other => !isSuspect(context, other))?.own
  const isRelabelled = trusted !== undefined && !isDeepStrictEqual(trusted.vault, copy.own?.vault)
  if (!isRelabelled && (await readsBack(context, copy))) return void catalogue.vetted.add(copy.locator)
  for (const other of others) {
    const entry = await catalogue.get(copy)
    if (entry === undefined) return undefined
    if (await readsBack(context, other)) return void (await deleteObject(context, entry, { widened: true }))
  }
  return 'No copy of it can be read now.'
}
