import { WeftError } from '../../../protocols/errors.ts'
import { formatContentId } from '../../../protocols/format/content-id.ts'
import { termsOf } from '../../../protocols/format/manifest.ts'
import { isPlainName, MAX_NAME_BYTES } from '../../../protocols/format/entry.ts'
import { MAX_DATA_BYTES } from '../../../protocols/format/layout.ts'
import { nameToBytes, quoted } from '../../../protocols/format/names.ts'
import { withProgress } from '../../contract/adapters.ts'
import type { PutOptions, PutResult, Source } from '../../contract/content.ts'
import type { SwarmContext } from '../../swarm/context.ts'
import { called } from '../../swarm/membership/member-names.ts'
import { steadiestPeerOf } from '../catalogue/keepers.ts'
import { storedBytesOf } from '../catalogue/summary.ts'
import { membersSurvived, placementWarnings } from './redundancy.ts'
import { findRepeat, mayRepeat } from './repeat.ts'
import { scanSource, tooMuchData } from './scan-source.ts'
import { choosePlacement, storeObject, type Stored, type WriteContext } from './store-object.ts'

function resultOf(context: SwarmContext, { entry: { manifest, note }, repeated }: Stored): PutResult {
  const { shape, allocation } = manifest.header.value
  const { name, n, k, d } = shape.code
  const { roster } = context.network
  const keeperWarnings = (manifest.grant?.value.keepers ?? [])
    .filter(member => termsOf(manifest, member).sealed === undefined)
    .map(member => called(roster, steadiestPeerOf(context, member) ?? member))
    .map(who => `The keeper ${who} does not keep for others, or has yet to upgrade, so it does not keep this object.`)
  return {
    id: formatContentId(note.id),
    size: shape.dataBytes,
    storedBytes: storedBytesOf(manifest),
    code: { name, n, k, d },
    holders: manifest.records.map(record => record.value.peer),
    survives: membersSurvived(shape.code, allocation),
    repeated,
    warnings: [...placementWarnings(context, { manifest, note }), ...keeperWarnings]
  }
}

export async function put(context: WriteContext, source: Source, options: PutOptions): Promise<PutResult> {
  const { name, size } = source
  if (!isPlainName(name) || nameToBytes(name).length > MAX_NAME_BYTES) {
    throw new WeftError(
      'usage',
      `${quoted(name.slice(0, 80))} cannot be a name: a name has 1 to ${MAX_NAME_BYTES} bytes and no slash.`
    )
  }
  if ((size ?? 0) > MAX_DATA_BYTES) throw tooMuchData()

  const placement = await choosePlacement(context, options, size ?? 0)
  const terms = { ...placement, name }
  const entries = (): ReturnType<Source['entries']> => withProgress(source.entries(), size, options.onProgress)

  if (source.repeatable === true && size !== undefined && (await mayRepeat(context, terms, size))) {
    const entry = await findRepeat(context, terms, await scanSource(entries(), context.signal))
    if (entry !== undefined) return resultOf(context, { entry, repeated: true })
  }

  const stored = await storeObject(context, placement, {
    name,
    size: size ?? 0,
    // A source may be readable only once, so it is not asked for before the holders are found.
    entries: { [Symbol.asyncIterator]: () => entries()[Symbol.asyncIterator]() },
    findRepeat: ({ manifest, note }) =>
      findRepeat(context, terms, { size: manifest.header.value.shape.dataBytes, digest: note.digest ?? '' })
  })
  const result = resultOf(context, stored)
  if (result.repeated) return result
  context.emit({ type: 'stored', id: result.id, name, size: result.size })
  return (await context.catalogue.noteName(nameToBytes(name))) ? { ...result, hasNamesake: true } : result
}
