import { isDeepStrictEqual } from 'node:util'
import { chooseCode } from '../../../protocols/coding/codes.ts'
import type { Code } from '../../../protocols/coding/code.ts'
import { isFormerKeeper, type Manifest } from '../../../protocols/format/manifest.ts'
import { nameToBytes } from '../../../protocols/format/names.ts'
import type { PutOptions } from '../../contract/content.ts'
import type { CatalogueEntry } from '../catalogue/entry.ts'
import { challengeShare } from '../catalogue/challenge-share.ts'
import type { MemberContext } from '../catalogue/context.ts'
import { myOtherPeers } from '../../swarm/context.ts'
import { gatherEvidence } from '../catalogue/evidence.ts'
import { KeptObject } from '../catalogue/kept-object.ts'
import { completeSlots } from '../place/complete-slots.ts'
import type { Scan } from './scan-source.ts'
import { mayGiveIdAgain } from '../catalogue/verdict.ts'
import type { OwnEntry } from './write-object.ts'
import { startRound } from '../../swarm/streams/transport.ts'

export interface PutTerms {
  name: string
  code: Code
  allocation: number[]
  options: PutOptions
}

/** Whether a stored object has the code that this `put` would use, now or with more members online. */
function hasCode({ manifest }: CatalogueEntry, { code, allocation, options }: PutTerms): boolean {
  const { shape, allocation: stored } = manifest.header.value
  if (shape.code.n === code.spec.n)
    return isDeepStrictEqual(shape.code, code.spec) && isDeepStrictEqual(stored, allocation)
  return (
    shape.code.n > code.spec.n &&
    stored.length === shape.code.n &&
    isDeepStrictEqual(shape.code, chooseCode(options, shape.code.n + 1).spec)
  )
}

/** Whether it is worth reading a source once just to see if it is stored already. */
export async function mayRepeat({ catalogue }: MemberContext, wanted: PutTerms, size: number): Promise<boolean> {
  for await (const entry of catalogue.lookalikes(nameToBytes(wanted.name), size))
    if (hasCode(entry, wanted)) return true
  return false
}

/**
 * Makes a stored object as safe as a new one: every block of every share is proved, and
 * what fails is rebuilt. Returns its manifest, or nothing if that cannot be done.
 */
async function makeWhole(context: MemberContext, entry: CatalogueEntry): Promise<Manifest | undefined> {
  if (entry.tagKey === undefined) return undefined
  const round = startRound(context)
  const [evidence] = await gatherEvidence(round, [entry], { everyone: true })
  if (evidence === undefined || !mayGiveIdAgain(evidence, myOtherPeers(context))) return undefined
  const object = new KeptObject({ ...entry, manifest: evidence.manifest })
  const records = evidence.manifest.records.map(record => record.value)
  const outcomes = await Promise.all(
    records.map(async ({ peer, slot }) =>
      round.silent.has(peer) ? 'offline' : await challengeShare(context, object, slot, 'full')
    )
  )
  // A former keeper can forge tags, so its proof shows nothing.
  const distrusted = records.filter(
    ({ slot, member }) => outcomes[slot] === 'lied' || isFormerKeeper(evidence.manifest, member)
  )
  const missing = records
    .filter(record => outcomes[record.slot] !== 'ok' || distrusted.includes(record))
    .map(({ slot }) => slot)
  const whole =
    missing.length === 0 ||
    (await completeSlots(
      context,
      object,
      missing,
      distrusted.map(({ member }) => member)
    ))
  return whole ? object.manifest : undefined
}

/** The same content, stored before and now whole on every holder. */
export async function findRepeat(
  context: MemberContext,
  wanted: PutTerms,
  { size, digest }: Scan
): Promise<OwnEntry | undefined> {
  const { catalogue } = context
  for await (const entry of catalogue.lookalikes(nameToBytes(wanted.name), size, digest)) {
    if (entry.note === undefined || entry.removing === true || !hasCode(entry, wanted)) continue
    // Its digest is only its writer's word.
    if (context.network.roster.isByRetired(entry.manifest.header, context.me.member)) continue
    const manifest = await makeWhole(context, entry)
    context.log.debug(
      { locator: entry.manifest.header.value.locator, whole: manifest !== undefined },
      'the content is stored already'
    )
    if (manifest === undefined) continue
    await catalogue.markFinished(manifest.header.value)
    // The proofs may have taken long enough for an `rm` to begin.
    const latest = await catalogue.get(manifest.header.value)
    if (latest !== undefined && latest.removing !== true) return { ...entry, note: entry.note, manifest }
  }
  return undefined
}
