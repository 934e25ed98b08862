import { isDeepStrictEqual } from 'node:util'
import { chooseCode } from '../../protocols/coding/codes.ts'
import type { Code } from '../../protocols/coding/code.ts'
import { nameToBytes } from '../../protocols/format/names.ts'
import type { PutOptions } from '../contract/content.ts'
import type { Listing } from './catalogue.ts'
import type { Context } from './context.ts'
import { KeptObject } from './kept-object.ts'
import { mendByDecoding } from './mend.ts'
import { lookAt } from './presence.ts'
import type { Scan } from './scan-source.ts'
import type { OwnListing } from './write-object.ts'

export interface Wanted {
  name: string
  code: Code
  allocation: number[]
  options: PutOptions
}

/** Whether a stored object has the code that this `put` would use, now or with more members online. */
function hasCode ({ manifest }: Listing, { code, allocation, options }: Wanted): boolean {
  const { shape, allocation: stored } = manifest.header.value
  if (shape.code.n === code.spec.n) return isDeepStrictEqual(shape.code, code.spec) && isDeepStrictEqual(stored, allocation)
  return shape.code.n > code.spec.n && stored.length === shape.code.n && isDeepStrictEqual(shape.code, chooseCode(options, shape.code.n + 1).spec)
}

/** Whether it is worth reading a source once just to see if it is stored already. */
export async function mayRepeat ({ catalogue }: Context, wanted: Wanted, size: number): Promise<boolean> {
  for await (const listing of catalogue.lookalikes(nameToBytes(wanted.name), size)) if (hasCode(listing, wanted)) return true
  return false
}

/** The same content, stored before and now whole on every holder, after rebuilding what was missing. */
export async function findRepeat (context: Context, wanted: Wanted, { size, digest }: Scan): Promise<OwnListing | undefined> {
  for await (const listing of context.catalogue.lookalikes(nameToBytes(wanted.name), size, digest)) {
    if (listing.note === undefined || !hasCode(listing, wanted)) continue
    const [sight] = await lookAt(context, [listing])
    if (sight === undefined) continue
    const object = new KeptObject({ ...listing, manifest: sight.manifest })
    const missing = sight.outcomes.flatMap((outcome, slot) => outcome === 'ok' ? [] : [slot])
    if (missing.length > 0 && !await mendByDecoding(context, object, missing)) continue
    await context.catalogue.update(object.manifest.header.value, before => ({ ...before, unfinished: undefined }))
    return { ...listing, note: listing.note, manifest: object.manifest }
  }
  return undefined
}
