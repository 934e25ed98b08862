import { WeftError } from '../../../protocols/errors.ts'
import type { ContentId } from '../../../protocols/format/content-id.ts'
import type { Manifest } from '../../../protocols/format/manifest.ts'
import { ignore } from '../../base/environment.ts'
import { readAhead } from '../../base/read-ahead.ts'
import { childController } from '../../base/waiting.ts'
import type { ReadContext } from './context.ts'
import { lookUpHeader } from './lookup.ts'
import { ObjectReader } from './object-reader.ts'

const WINDOW = 4

/**
 * Reads all of one copy, under one header, from every holder. Returns the peers that sent wrong bytes, or undefined if it
 * does not give the content. Holders may have been given garbage, so it accuses nobody.
 */
export async function liarsInWhole(
  outer: ReadContext,
  id: ContentId,
  manifest: Manifest
): Promise<ReadonlySet<string> | undefined> {
  const controller = childController(outer.signal)
  const context = { ...outer, accuse: ignore, signal: controller.signal }
  try {
    const lookup = lookUpHeader(context, id, manifest)
    await lookup.readable()
    const reader = await ObjectReader.ofCopy(context, { id, lookup }, { checkAll: true })
    for await (const _ of readAhead(0, reader.layout.segments - 1, WINDOW, segment => reader.source(segment)));
    return reader.liars
  } catch (error) {
    if (outer.signal.aborted || !(error instanceof WeftError)) throw error
    return undefined
  } finally {
    controller.abort()
  }
}
