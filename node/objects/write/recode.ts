// Stores an object again under the code that suits the swarm, and lets the older copies go. Its ID stays as it is.
import { shuffled } from '../../../protocols/coding/random.ts'
import { WeftError } from '../../../protocols/errors.ts'
import { accessOf, type ContentId } from '../../../protocols/format/content-id.ts'
import { objectName } from '../../../protocols/format/header.ts'
import { Layout } from '../../../protocols/format/layout.ts'
import type { AnyVaultNote } from '../../../protocols/format/vault-note.ts'
import { checkedCounter, eraOfSigner, eraStart, isWithinEra } from '../../../protocols/format/warrant.ts'
import { ATTEMPT_TIERS, carriedOffset, widerIds } from '../../../protocols/format/wider.ts'
import { ignore } from '../../base/environment.ts'
import { readAhead } from '../../base/read-ahead.ts'
import { DAY_MS, plural } from '../../base/units.ts'
import { childController } from '../../base/waiting.ts'
import type { ContentEntry } from '../../contract/content.ts'
import { myOtherPeers } from '../../swarm/context.ts'
import { startRound } from '../../swarm/streams/transport.ts'
import { isWiderCopy, originalOf, outlineOf, type Summary } from '../catalogue/summary.ts'
import type { MemberContext } from '../catalogue/context.ts'
import { gatherEvidence } from '../catalogue/evidence.ts'
import { isGone } from '../catalogue/gone.ts'
import { adoptCopies } from '../catalogue/recover.ts'
import { deleteObject } from '../catalogue/remove.ts'
import { verdictOn, type Evidence } from '../catalogue/verdict.ts'
import { HolderAnswers } from '../read/holder-answers.ts'
import { ObjectReader } from '../read/object-reader.ts'
import { needlessCopies, shouldRecode } from './recode-policy.ts'
import { choosePlacement, storeObject, type WriteContext } from './store-object.ts'

const WINDOW = 4
/** An older copy stays this long while some member's peer, which might know of a tombstone on its successor, is unheard. */
const UNHEARD_MS = 14 * DAY_MS

function sourceOf(reader: ObjectReader): AsyncGenerator<Uint8Array> {
  return readAhead(0, reader.layout.segments - 1, WINDOW, segment => reader.source(segment))
}

async function* asFile(content: AsyncIterable<Uint8Array>): AsyncGenerator<ContentEntry> {
  yield { path: '', type: 'file', mode: 0o600, mtimeMs: null, content }
}

async function isUnused(context: MemberContext, id: ContentId): Promise<boolean> {
  const { catalogue, me, network } = context
  const access = accessOf(id)
  const key = { locator: access.locator, owner: me.member }
  if ((await catalogue.isDeleted(key)) || (await catalogue.get(key)) !== undefined) return false
  const answers = new HolderAnswers(context, access, ({ header }) => header.value.owner === me.member)
  await Promise.all([me.peer, ...network.mesh.online()].map(peer => answers.ask(peer).catch(ignore)))
  return answers.manifest === undefined && !answers.tombstones.has(me.member)
}

/** Drawn at random, so that two of my peers that recode at once seldom meet. */
async function unusedId(context: MemberContext, first: ContentId, slots: number): Promise<ContentId> {
  for (const attempts of ATTEMPT_TIERS) {
    for (const id of shuffled(context.random, widerIds(first, [slots], attempts)))
      if (await isUnused(context, id)) return id
  }
  throw new WeftError(
    'too-large',
    `This object has been recoded to ${plural(slots, 'slot')} as often as its ID allows. Store it again.`
  )
}

async function wasRemoved({ catalogue }: MemberContext, copy: Summary): Promise<boolean> {
  const tombstone = await catalogue.buried.get(objectName(copy))
  return tombstone !== undefined && tombstone.value.widened !== true
}

/** A version's note can name any machine. Once the copy that shows who signed it has gone, only the note is left. */
function noteFor({ network }: MemberContext, copy: Summary): AnyVaultNote | undefined {
  const { own, owner, writer } = copy
  if (own?.vault?.kind !== 'version' || writer === undefined) return own?.vault
  const isRetired = (peer = ''): boolean => network.roster.isRetired({ member: owner, peer })
  const isItsWork = !isRetired(own.vault.machine) && (!isWiderCopy(copy) || isRetired(writer))
  return isItsWork ? { ...own.vault, machine: writer } : own.vault
}

/** `current` is the object's newest copy. Returns the slots of the new one, or nothing if none is called for after all. */
export async function recode(
  outer: WriteContext,
  current: Summary,
  isStuck: boolean = false
): Promise<number | undefined> {
  const controller = childController(outer.signal)
  const context = { ...outer, signal: controller.signal }
  try {
    const { own } = current
    const entry = await context.catalogue.get(current)
    const first = entry && originalOf(entry)
    if (own === undefined || first === undefined || entry?.removing === true) return undefined
    // A stolen machine's number that is beyond its era must not come to count under a later one.
    if (own.vault !== undefined && 'sequence' in own.vault && !isWithinEra(own.vault.sequence, current.writtenIn))
      return undefined
    const size = carriedOffset(new Layout(first.shape))
    const placement = await choosePlacement(context, {}, size)
    const { spec } = placement.code
    if (myOtherPeers(context).length > 0) await adoptCopies(context, first.id)
    const copies = (await context.catalogue.object(first.key))?.copies ?? []
    const settled = copies.filter(copy => !copy.isUnsettled)
    if (settled.length === 0 || !shouldRecode(context, settled, spec, placement.candidates, isStuck)) return undefined

    const reader = await ObjectReader.open(context, first.id)
    const { member } = context.keys
    const serial = checkedCounter(Math.max(1 + (copies[0].own?.serial ?? 0), eraStart(eraOfSigner(member))), member)
    const stored = await storeObject(context, placement, {
      name: own.name ?? '',
      vault: noteFor(context, current),
      recodes: { id: await unusedId(context, first.id, spec.n), serial, root: first.root, storedAt: own.storedAt },
      keptLike: current,
      size,
      entries: asFile(sourceOf(reader))
    })
    // It has been removed meanwhile.
    if (await wasRemoved(context, current)) return await deleteObject(context, stored.entry).then(() => undefined)
    context.log.info({ locator: own.locator, slots: spec.n }, 'recoded an object')
    context.emit({ type: 'widened', id: own.id, slots: spec.n })
    return spec.n
  } finally {
    controller.abort()
  }
}

/** Deletes older copies, once all of `current` is in place and has been read back against the first ID's hashes. */
export async function retire(outer: MemberContext, current: Summary, older: readonly Summary[]): Promise<void> {
  const controller = childController(outer.signal)
  const context = { ...outer, signal: controller.signal }
  try {
    const { catalogue, network } = context
    const entry = await catalogue.get(current)
    if (entry?.note === undefined || entry.removing === true) return
    const [evidence] = await gatherEvidence(startRound(context), [entry], { everyone: true })
    if (evidence?.swarm === undefined || verdictOn(evidence) !== 'healthy') return
    const unheard = evidence.swarm.unheard.flatMap(peer => network.roster.peer(peer) ?? [])
    if (unheard.some(peer => !isGone(context, peer)) && Math.abs(context.now() - current.listedAt) < UNHEARD_MS) return
    for await (const _ of sourceOf(await ObjectReader.through(context, entry.note.id)));

    for (const copy of older) {
      // A holder may be back, or a keeper may have rebuilt the copy, since this work was planned.
      const isStillNeedless = ({ manifest }: Evidence): boolean =>
        needlessCopies(context, [current, { ...copy, ...outlineOf(manifest) }]).length > 0
      const needless = await catalogue.get(copy)
      if (needless !== undefined) await deleteObject(context, needless, { widened: true, onlyIf: isStillNeedless })
    }
    context.log.info({ locator: current.own?.locator, copies: older.length }, 'retired older copies')
  } finally {
    controller.abort()
  }
}
