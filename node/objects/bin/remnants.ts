// A holder that was off keeps its share after the others' have expired or been emptied. Reviving that would only list a lost object.
import { holdersOf, mergeManifests, sameHeader, type Manifest } from '../../../protocols/format/manifest.ts'
import { tellNews } from '../../swarm/services/exchange.ts'
import type { MemberContext } from '../catalogue/context.ts'
import { manifestAt, type BinnedObject } from './list.ts'

/** Counts the holders that are off, and those that have yet to hear of the removal. */
async function mayHaveEnough(
  { network: { roster }, transport, signal }: MemberContext,
  { locator, peers }: BinnedObject,
  manifest: Manifest,
  heard: readonly string[]
): Promise<boolean> {
  async function mayHave(record: Manifest['records'][number]['value']): Promise<boolean> {
    if (peers.includes(record.peer)) return true
    if (!heard.includes(record.peer)) return !roster.isVoid(record)
    const answer = await tellNews(transport, record.peer, { locator }, signal)
    return answer === undefined || answer.manifest !== undefined
  }
  const recorded = await Promise.all(manifest.records.map(({ value }) => mayHave(value)))
  const others = peers.filter(peer => !holdersOf(manifest).includes(peer))
  return recorded.filter(Boolean).length + others.length >= manifest.header.value.shape.code.k
}

/** Whether too few shares of a copy are left, under every header that its holders show. In doubt, it says no. */
export async function isRemnant(
  context: MemberContext,
  copy: BinnedObject,
  heard: readonly string[]
): Promise<boolean> {
  const header = await context.catalogue.binnedHeaders.get(copy.locator)
  if (header !== undefined && copy.peers.length >= header.value.shape.code.k) return false
  const answers = await Promise.all(copy.peers.map(peer => manifestAt(context, peer, copy.locator)))
  const shown = answers.filter(manifest => manifest !== undefined)
  if (shown.length < answers.length) return false
  for (const manifest of shown) {
    const merged = shown.filter(other => sameHeader(manifest, other)).reduce(mergeManifests)
    if (await mayHaveEnough(context, copy, merged, heard)) return false
  }
  return true
}
