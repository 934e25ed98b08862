import { accessOf, formatContentId, type ContentId } from '../../../protocols/format/content-id.ts'
import { nameFromBytes, nameToBytes } from '../../../protocols/format/names.ts'
import { openOriginal } from '../../../protocols/format/root.ts'
import { WeftError } from '../../../protocols/errors.ts'
import { childController } from '../../base/waiting.ts'
import type { ObjectStatus, SlotStatus, StoredObject } from '../../contract/results.ts'
import { startRound } from '../../swarm/streams/transport.ts'
import { everyCopy } from '../read/copies.ts'
import { deletedByOwner } from '../read/lookup.ts'
import { ObjectReader } from '../read/object-reader.ts'
import { shown, type Adviser, type Subject } from './advice.ts'
import type { CatalogueContext, MemberContext } from './context.ts'
import { gatherEvidence } from './evidence.ts'
import { stateOf, type Assessment, type State } from './overview.ts'
import { judgeCopies, type Judged } from './safety.ts'
import type { Evidence } from './verdict.ts'

export function slotsOf({ outline, outcomes }: State): SlotStatus[] {
  return outline.slots.map(({ peer, generation }, slot) => ({ slot, peer, generation, outcome: outcomes[slot] }))
}

export function statusOf(context: Adviser, id: string, size: number, judged: Judged, subject?: Subject): ObjectStatus {
  const { state } = judged
  return { id, size, ...shown(context, judged, state, subject), code: state.outline.code, slots: slotsOf(state) }
}

/** The header of an object with secrecy does not hold its name, so after a recovery that is read from the index. */
async function restoreName(context: MemberContext, { summary, verdict }: Assessment): Promise<string> {
  const note = (await context.catalogue.get(summary))?.note
  if (note === undefined || verdict === 'lost' || verdict === 'unreachable') return ''
  const controller = childController(context.signal)
  const reader = await ObjectReader.open({ ...context, signal: controller.signal }, note.id).catch(() => undefined)
  controller.abort()
  if (reader === undefined) return ''
  const name = nameToBytes(reader.index.name)
  await context.catalogue.update(summary, before => ({ ...before, note: { ...note, name } }))
  return nameFromBytes(name)
}

/** An empty catalogue, as after a recovery, does not show that nothing is stored. */
export function requireSomeoneAsked({ network, me }: Pick<MemberContext, 'network' | 'me'>): void {
  const isolation = network.isolation()
  if (isolation === undefined || me.role === 'reader') return
  throw new WeftError(
    isolation.code,
    `Nobody could be asked for your objects, and this peer knows of none.\n${isolation.message}`
  )
}

/** Nothing for an object that is not mine. */
export async function describeObject(
  context: MemberContext,
  judged: Judged<Assessment>
): Promise<StoredObject | undefined> {
  const { own } = judged.state.summary
  if (own === undefined) return undefined
  const name = own.name ?? (await restoreName(context, judged.state))
  return { ...statusOf(context, own.id, own.size, judged), name, storedAt: own.storedAt }
}

/** One copy of an object, with its own ID. */
export interface FoundCopy extends State {
  copy: ContentId
  evidence: Evidence
}

export interface Found extends Judged<FoundCopy> {
  id: string
  size: number
}

/** For anyone who has the ID. */
export async function findState(context: CatalogueContext, id: ContentId): Promise<Found> {
  const found: FoundCopy[] = []
  let size = 0
  for (const { id: copy, manifest } of await everyCopy(context, id)) {
    const { root, shape } = manifest.header.value
    const { findings, tagKey } = (await context.catalogue.get(manifest.header.value)) ?? {}
    const subject = {
      manifest: await context.catalogue.learn(manifest),
      accessSeed: accessOf(copy).seed,
      findings,
      tagKey
    }
    const [evidence] = await gatherEvidence(startRound(context), [subject], { onlooker: true })
    size = (openOriginal(copy, root)?.root.shape ?? shape).dataBytes
    if (evidence !== undefined) found.push({ ...stateOf(evidence), copy, evidence })
  }
  if (found.length === 0) throw deletedByOwner()
  return { ...judgeCopies(context, found), id: formatContentId(id), size }
}
