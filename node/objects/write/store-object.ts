// From a choice of code to a committed object. `put` and vaults both store through this.
import type { Code } from '../../../protocols/coding/code.ts'
import { chooseCode, MEMBERS_FOR_DEFAULT } from '../../../protocols/coding/codes.ts'
import { WeftError } from '../../../protocols/errors.ts'
import { objectName } from '../../../protocols/format/header.ts'
import { holdersOf, sealedFor } from '../../../protocols/format/manifest.ts'
import { ignore } from '../../base/environment.ts'
import { SleepWatch } from '../../base/sleep-watch.ts'
import { formatDuration } from '../../base/units.ts'
import { childController } from '../../base/waiting.ts'
import type { ContentEntry, PutOptions } from '../../contract/content.ts'
import type { SwarmContext } from '../../swarm/context.ts'
import { called } from '../../swarm/membership/member-names.ts'
import { startRound } from '../../swarm/streams/transport.ts'
import type { MemberContext } from '../catalogue/context.ts'
import { withItsKeepers } from '../catalogue/default-keepers.ts'
import { tellKeepers } from '../catalogue/keepers.ts'
import { KeptObject } from '../catalogue/kept-object.ts'
import { deleteObject } from '../catalogue/remove.ts'
import type { Summary } from '../catalogue/summary.ts'
import { completeSlots } from '../place/complete-slots.ts'
import { expectedShareBytes, openFirstHolders } from '../place/first-holders.ts'
import { defaultPlacement, fitted, type Placement } from '../place/placement.ts'
import { describeFailure, Fanout, isLackOfRoom, type SlotUpload } from '../place/slot-upload.ts'
import { howToMakeRoom, survey, type Candidate } from '../place/survey.ts'
import { withAllocation } from './redundancy.ts'
import { writeObject, type Labels, type OwnEntry } from './write-object.ts'

const CODE_FLAGS = [
  'code',
  'n',
  'k',
  'd',
  'alpha',
  'hashTable',
  'systematic',
  'secrecy',
  'liars',
  'allocation'
] as const

export interface WriteContext extends MemberContext {
  /** Outlasts the caller's patience: what a cancelled write has committed must still be taken back. */
  cleanUpSignal: AbortSignal
}

export type { Placement }

export interface NewObject extends Labels {
  /** Its holders must have room for this many bytes. */
  size: number
  /** How many of them the holders set aside at once, if it may turn out far smaller. */
  reservedBytes?: number
  entries: AsyncIterable<ContentEntry>
  /** The copy whose keepers it is to have. */
  keptLike?: Summary
  /** Asked once the content is known. If it finds an object, nothing is committed. */
  findRepeat?: (written: OwnEntry) => Promise<OwnEntry | undefined>
}

export interface Stored {
  entry: OwnEntry
  repeated: boolean
}

export async function choosePlacement(
  context: SwarmContext,
  given: PutOptions,
  size: number,
  { history }: { history?: true } = {}
): Promise<Placement> {
  if (context.me.role === 'reader') {
    throw new WeftError(
      'not-allowed',
      "This peer joined with a reader's invite, and cannot store. Ask the steward for a member's invite."
    )
  }
  const options = withAllocation(given)
  const widest = chooseCode(options, MEMBERS_FOR_DEFAULT)
  const shareBytes = expectedShareBytes(widest, size)
  const wanted = options.allocation?.length ?? widest.spec.n
  const haveOneToSpare = (found: Candidate[]): boolean =>
    found.filter(each => each.freeBytes >= shareBytes).length > wanted
  const candidates = await survey(context, { owner: context.me.member, history }, haveOneToSpare)
  const isolation = context.network.isolation()
  if (isolation !== undefined) throw isolation

  const owner = context.me.member
  const isChosen = CODE_FLAGS.some(flag => options[flag] !== undefined && options[flag] !== false)
  const code = chooseCode(options, candidates.length)
  const allocation = options.allocation ?? new Array<number>(code.spec.n).fill(1)
  const placement = isChosen
    ? { code, allocation, options, candidates, owner, isChosen }
    : { ...defaultPlacement(candidates, owner, size), options }
  context.log.debug({ members: candidates.length, code: placement.code.spec }, 'chose a code')
  return placement
}

/** An offer may be out of date. If those who refuse for lack of room leave too few, a default code gets narrower. */
async function openUploads(
  context: SwarmContext,
  given: Placement,
  object: NewObject
): Promise<{ placement: Placement; uploads: SlotUpload[] }> {
  const { size, reservedBytes = size } = object
  // The ID of a recoded copy is tied to its width.
  const isFixed = given.isChosen || object.recodes !== undefined
  const placement = isFixed ? given : fitted(given, size)
  const { code, allocation, candidates } = placement
  const full = new Set<string>()
  try {
    const uploads = await openFirstHolders(context, code, allocation, candidates, {
      neededBytes: expectedShareBytes(code, size),
      reservedBytes: expectedShareBytes(code, reservedBytes),
      history: object.vault?.kind === 'history' || undefined,
      onFull: peer => full.add(peer)
    })
    return { placement, uploads }
  } catch (error) {
    if (isFixed || full.size === 0 || context.signal.aborted) throw error
    const known = candidates.map(each => (full.has(each.peer) ? { ...each, freeBytes: 0 } : each))
    return await openUploads(context, { ...placement, candidates: known }, object)
  }
}

/** Holders had room when the upload began, and ran out. Another choice of holders may do. */
export class FilledUp extends WeftError {
  constructor(message: string) {
    super('no-space', message)
  }
}

function holdersFailed({ network }: SwarmContext, failed: readonly SlotUpload[], then: string): WeftError {
  const { holder, failure } = failed[0]
  const problem = `${failed.length} of the holders failed (${called(network.roster, holder.peer)}: ${describeFailure(failure)}), ${then}.`
  return isLackOfRoom(failure)
    ? new FilledUp(`${problem}\nNothing was stored.`)
    : new WeftError('holder-failed', `${problem}\nNothing was stored. Try again.`)
}

function requireEnough(context: SwarmContext, { spec }: Code, uploads: readonly SlotUpload[]): SlotUpload[] {
  context.signal.throwIfAborted()
  const failed = uploads.filter(upload => upload.failure !== undefined)
  if (failed.length > spec.n - spec.k) throw holdersFailed(context, failed, 'more than the code can make up for')
  return failed
}

/** When this machine is the one that went away, the holders are not to blame. */
function ownAbsence({ network }: SwarmContext, sleep: SleepWatch): string | undefined {
  const sleptMs = sleep.sleptWithin(Infinity)
  if (sleptMs !== undefined) {
    return `This machine slept for ${formatDuration(sleptMs)} during the upload, and the holders stopped waiting for it.`
  }
  if (network.isolation() !== undefined) return 'This peer lost its connection to all the others during the upload.'
  return undefined
}

async function replaceFailedHolders(
  context: MemberContext,
  object: KeptObject,
  failed: readonly SlotUpload[]
): Promise<void> {
  if (failed.length === 0) return
  for (const { slot, holder, failure } of failed) {
    const fields = { locator: object.access.locator, slot, peer: holder.peer, reason: describeFailure(failure) }
    context.log.debug(fields, 'a holder failed: rebuilding its slot elsewhere')
  }
  const slots = failed.map(upload => upload.slot)
  if (!(await completeSlots(context, object, slots)))
    throw holdersFailed(context, failed, 'and no other member could step in')
}

/** Commits every slot, rebuilds those whose holders failed, and takes all of it back if that cannot be done. */
async function commit(
  context: WriteContext,
  entry: OwnEntry,
  uploads: readonly SlotUpload[],
  isRecodedCopy: boolean
): Promise<OwnEntry> {
  const { catalogue } = context
  const object = new KeptObject(entry)
  const key = entry.manifest.header.value
  catalogue.storing.add(objectName(key))
  try {
    // Listed first, so that a crash from here on leaves no share that nobody knows of.
    await catalogue.add({ ...entry, unfinished: true })
    await Promise.all(uploads.map(upload => upload.commit(entry.manifest).catch(error => upload.fail(error))))
    await replaceFailedHolders(context, object, requireEnough(context, object.layout.code, uploads))
    await catalogue.markFinished(key)
    return { ...entry, manifest: object.manifest }
  } catch (error) {
    context.log.debug({ locator: key.locator }, 'a put failed: taking its shares back')
    const cleanUp = { ...context, signal: context.cleanUpSignal }
    const alsoTell = holdersOf(entry.manifest)
    // Another of my peers may be recoding the object under this very ID, so that is left to the evidence.
    if (!isRecodedCopy) await deleteObject(cleanUp, { ...entry, manifest: object.manifest }, { alsoTell }).catch(ignore)
    throw error
  } finally {
    catalogue.storing.delete(objectName(key))
  }
}

async function upload(
  context: WriteContext,
  placement: Placement,
  object: NewObject,
  uploads: readonly SlotUpload[]
): Promise<Stored> {
  const holders = uploads.map(each => each.holder)
  context.log.debug({ holders: holders.map(holder => holder.peer) }, 'chose the holders')
  const fanout = new Fanout(uploads)
  const written = await writeObject(context, { ...object, ...placement, holders }, object.entries, async pieces => {
    await fanout.push(pieces)
    requireEnough(context, placement.code, uploads)
  })
  const repeat = await object.findRepeat?.(written)
  if (repeat !== undefined) return { entry: repeat, repeated: true }

  const entry = await commit(
    context,
    await withItsKeepers(context, written, object.keptLike),
    uploads,
    object.recodes !== undefined
  )
  await tellKeepers(startRound(context), entry.manifest, sealedFor(entry.manifest))
  return { entry, repeated: false }
}

/** Resolves only when every slot is on its holder's disk. */
export async function storeObject(context: WriteContext, placement: Placement, object: NewObject): Promise<Stored> {
  const watching = childController(context.signal)
  const sleep = new SleepWatch(context.now, watching.signal)
  let uploads: SlotUpload[] = []
  try {
    const opened = await openUploads(context, placement, object)
    uploads = opened.uploads
    return await upload(context, opened.placement, object, uploads)
  } catch (cause) {
    if (cause instanceof FilledUp) throw new FilledUp(`${cause.message} ${howToMakeRoom(placement.candidates)}`)
    const absence =
      cause instanceof WeftError && cause.code === 'holder-failed' ? ownAbsence(context, sleep) : undefined
    throw absence === undefined
      ? cause
      : new WeftError('holder-failed', `${absence}\nNothing was stored. Try again.`, { cause })
  } finally {
    watching.abort()
    for (const each of uploads) each.close()
  }
}
