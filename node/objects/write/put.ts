import type { Code } from '../../../protocols/coding/code.ts'
import { chooseCode, MEMBERS_FOR_DEFAULT } from '../../../protocols/coding/codes.ts'
import { WeftError } from '../../../protocols/errors.ts'
import { formatContentId } from '../../../protocols/format/content-id.ts'
import { isPlainName, MAX_NAME_BYTES } from '../../../protocols/format/entry.ts'
import { objectName } from '../../../protocols/format/header.ts'
import { Layout, MAX_DATA_BYTES } from '../../../protocols/format/layout.ts'
import { encodeManifest, holdersOf, withKeepers } from '../../../protocols/format/manifest.ts'
import { nameToBytes, quoted } from '../../../protocols/format/names.ts'
import { ignore } from '../../base/environment.ts'
import { SleepWatch } from '../../base/sleep-watch.ts'
import { formatDuration } from '../../base/units.ts'
import { withProgress } from '../../contract/adapters.ts'
import type { PutOptions, PutResult, Source } from '../../contract/content.ts'
import type { MemberContext } from '../catalogue/context.ts'
import { entrust } from '../catalogue/entrust.ts'
import { KeptObject } from '../catalogue/kept-object.ts'
import { completeSlots } from '../place/complete-slots.ts'
import { membersSurvived, placementWarnings, withAllocation } from './redundancy.ts'
import { deleteObject } from '../catalogue/remove.ts'
import { findRepeat, mayRepeat } from './repeat.ts'
import { scanSource, tooMuchData } from './scan-source.ts'
import { expectedShareBytes, openFirstHolders } from '../place/first-holders.ts'
import { describeFailure, Fanout, isLackOfRoom, type SlotUpload } from '../place/slot-upload.ts'
import { survey } from '../place/survey.ts'
import { writeObject, type OwnListing } from './write-object.ts'
import { startRound } from '../../swarm/streams/transport.ts'

function resultOf(context: MemberContext, { manifest, note }: OwnListing, repeated: boolean): PutResult {
  const { shape, allocation } = manifest.header.value
  const { name, n, k, d } = shape.code
  return {
    id: formatContentId(note.id),
    size: shape.dataBytes,
    storedBytes: n * (new Layout(shape).shareBytes + encodeManifest(manifest).length),
    code: { name, n, k, d },
    holders: manifest.records.map(record => record.value.peer),
    survives: membersSurvived(shape.code, allocation),
    repeated,
    warnings: placementWarnings(context, manifest)
  }
}

function holdersFailed(failed: readonly SlotUpload[], then: string): WeftError {
  const { holder, failure } = failed[0]
  return new WeftError(
    isLackOfRoom(failure) ? 'no-space' : 'holder-failed',
    `${failed.length} of the holders failed (${holder.peer}: ${describeFailure(failure)}), ${then}.\nNothing was stored. ${isLackOfRoom(failure) ? 'Free space with `weft rm`, or ask members for more.' : 'Try again.'}`
  )
}

function requireEnough(context: MemberContext, code: Code, uploads: readonly SlotUpload[]): SlotUpload[] {
  context.signal.throwIfAborted()
  const failed = uploads.filter(upload => upload.failure !== undefined)
  if (failed.length > code.spec.n - code.spec.k) throw holdersFailed(failed, 'more than the code can make up for')
  return failed
}

/** When this machine is the one that went away, the holders are not to blame. */
function ownAbsence({ network }: MemberContext, sleep: SleepWatch): string | undefined {
  const sleptMs = sleep.sleptWithin(Infinity)
  if (sleptMs !== undefined)
    return `This machine slept for ${formatDuration(sleptMs)} during the upload, and the holders stopped waiting for it.`
  return network.isolation() === undefined
    ? undefined
    : 'This peer lost its connection to all the others during the upload.'
}

/** Commits every slot, rebuilds those whose holders failed, and takes all of it back if that cannot be done. */
async function commit(
  context: MemberContext,
  listing: OwnListing,
  uploads: readonly SlotUpload[],
  cleanUp: MemberContext
): Promise<OwnListing> {
  const { catalogue } = context
  const object = new KeptObject(listing)
  const key = listing.manifest.header.value
  catalogue.storing.add(objectName(key))
  try {
    // Listed first, so that a crash from here on leaves no share that nobody knows of.
    await catalogue.add({ ...listing, unfinished: true })
    await Promise.all(
      uploads.map(async upload => {
        await upload.commit(listing.manifest).catch((error: unknown) => {
          upload.fail(error)
        })
      })
    )
    const failed = requireEnough(context, object.layout.code, uploads)
    for (const { slot, holder, failure } of failed)
      context.log.debug(
        { locator: key.locator, slot, peer: holder.peer, reason: describeFailure(failure) },
        'a holder failed: rebuilding its slot elsewhere'
      )
    if (
      failed.length > 0 &&
      !(await completeSlots(
        context,
        object,
        failed.map(upload => upload.slot)
      ))
    )
      throw holdersFailed(failed, 'and no other member could step in')
    await catalogue.markFinished(key)
    return { ...listing, manifest: object.manifest }
  } catch (error) {
    context.log.debug({ locator: key.locator }, 'a put failed: taking its shares back')
    await deleteObject(
      cleanUp,
      { ...listing, manifest: object.manifest },
      { alsoTell: holdersOf(listing.manifest) }
    ).catch(ignore)
    throw error
  } finally {
    catalogue.storing.delete(objectName(key))
  }
}

/** `cleanUp` outlives the caller's patience: what a cancelled `put` has committed must still be taken back. */
export async function put(
  context: MemberContext,
  source: Source,
  options: PutOptions,
  cleanUp: MemberContext
): Promise<PutResult> {
  const { name, size } = source
  if (context.me.role === 'reader')
    throw new WeftError(
      'not-allowed',
      "This peer joined with a reader's invite, and cannot store. Ask the steward for a member's invite."
    )
  if (!isPlainName(name) || nameToBytes(name).length > MAX_NAME_BYTES)
    throw new WeftError(
      'usage',
      `${quoted(name.slice(0, 80))} cannot be a name: a name has 1 to ${MAX_NAME_BYTES} bytes and no slash.`
    )
  if ((size ?? 0) > MAX_DATA_BYTES) throw tooMuchData()

  const request = withAllocation(options)
  const widest = chooseCode(request, MEMBERS_FOR_DEFAULT)
  const roomy = expectedShareBytes(widest, size ?? 0)
  const candidates = await survey(
    context,
    context.me.member,
    found => found.filter(each => each.freeBytes >= roomy).length > (options.allocation?.length ?? widest.spec.n)
  )
  const isolation = context.network.isolation()
  if (isolation !== undefined) throw isolation
  const code = chooseCode(request, candidates.length)
  context.log.debug({ members: candidates.length, code: code.spec }, 'chose a code')
  const allocation = options.allocation ?? new Array<number>(code.spec.n).fill(1)
  const wanted = { name, code, allocation, options: request }
  const entries = (): ReturnType<Source['entries']> => withProgress(source.entries(), size, options.onProgress)

  if (source.repeatable === true && size !== undefined && (await mayRepeat(context, wanted, size))) {
    const stored = await findRepeat(context, wanted, await scanSource(entries(), context.signal))
    if (stored !== undefined) return resultOf(context, stored, true)
  }

  const sleep = new SleepWatch(context.now, context.signal)
  const uploads = await openFirstHolders(context, code, allocation, candidates, expectedShareBytes(code, size ?? 0))
  context.log.debug({ holders: uploads.map(upload => upload.holder.peer) }, 'chose the holders')
  const fanout = new Fanout(uploads)
  try {
    const listing = await writeObject(
      context,
      { ...wanted, holders: uploads.map(upload => upload.holder) },
      entries(),
      async pieces => {
        await fanout.push(pieces)
        requireEnough(context, code, uploads)
      }
    )
    const stored = await findRepeat(context, wanted, {
      size: listing.manifest.header.value.shape.dataBytes,
      digest: listing.note.digest ?? ''
    })
    if (stored !== undefined) return resultOf(context, stored, true)
    const keepers = (await context.catalogue.futureKeepers()).filter(
      ({ member }) => context.standingOf(member) !== 'banned'
    )
    const manifest = withKeepers(
      listing.manifest,
      keepers.map(({ member }) => member),
      context.keys.member
    )
    const committed = await commit(context, { ...listing, manifest, keepers }, uploads, cleanUp)
    const result = resultOf(context, committed, false)
    context.emit({ type: 'stored', id: result.id, name, size: result.size })
    for (const peer of await entrust(startRound(context, context.network.mesh.absent()), committed))
      result.warnings.push(`The keeper ${peer} is offline or has declined, and does not keep this object yet.`)
    return result
  } catch (cause) {
    const absence =
      cause instanceof WeftError && cause.code === 'holder-failed' ? ownAbsence(context, sleep) : undefined
    throw absence === undefined
      ? cause
      : new WeftError('holder-failed', `${absence}\nNothing was stored. Try again.`, { cause })
  } finally {
    for (const upload of uploads) upload.close()
  }
}
