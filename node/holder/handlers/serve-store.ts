import { systemCode } from '../../../protocols/errors.ts'
import type { Identity } from '../../../protocols/format/credential.ts'
import { Layout } from '../../../protocols/format/layout.ts'
import {
  encodeManifest,
  mayKeep,
  mergeManifests,
  parseManifest,
  sameHeader,
  type Manifest
} from '../../../protocols/format/manifest.ts'
import { done, FRAME, Refusal } from '../../../protocols/wire/protocol.ts'
import {
  pullOutcome,
  STORE_PAUSE_MS,
  storeRequest,
  storeStep,
  type PullStep,
  type StoreStep
} from '../../../protocols/wire/store.ts'
import { parseMessage, type Channel } from '../../swarm/streams/channel.ts'
import type { Handler } from '../../swarm/streams/transport.ts'
import { HelpAllowance } from './help-allowance.ts'
import type { HolderContext } from './holder-context.ts'
import { sendProof } from './prove.ts'
import { pull } from './pull.ts'
import type { Upload } from '../disk/share-store.ts'
import { privilegeOf, type Reservation } from '../disk/space.ts'

const MAX_STEPS = 5
/** What a share file ends with, besides its manifest. */
const TRAILER_BYTES = 128
const DEADLINES = { idleMs: 30_000, waitMs: STORE_PAUSE_MS }

/** One upload, from its first piece to its commit. */
interface Intake {
  context: HolderContext
  channel: Channel
  caller: Identity
  owner: string
  /** Known from the start in a repair. */
  manifest?: Manifest
  upload: Upload
  reservation: Reservation
  allowance: HelpAllowance
}

/** The manifest of a repair, merged with what this peer knows, if the caller may repair that object. */
async function repairable({ holdings, roster }: HolderContext, bytes: Uint8Array, caller: Identity): Promise<Manifest> {
  const offered = parseManifest(bytes)
  const key = offered.header.value
  const manifest = mergeManifests(offered, (await holdings.manifest(key)) ?? offered)
  // Anyone can make up an owner key, and a quota with it.
  if (!mayKeep(manifest, caller.member) || !roster.isMember(key.owner)) throw new Refusal('not-allowed')
  // Or a retired machine could go on filling its member's quota, through a keeper of its own choice.
  if (caller.member !== key.owner && manifest.grant !== undefined && roster.isByRetired(manifest.grant, key.owner))
    throw new Refusal('not-allowed')
  if (manifest.revival !== undefined) await holdings.learn(manifest)
  if (await holdings.isDeleted(key)) throw new Refusal('deleted')
  return manifest
}

async function append({ upload, reservation }: Intake, piece: Uint8Array): Promise<void> {
  await reservation.fill(upload.bytes + piece.length)
  await upload.append(piece)
  reservation.written(upload.bytes)
}

async function commit(intake: Intake, step: Extract<StoreStep, { step: 'commit' }>): Promise<void> {
  const { context, caller, upload, reservation } = intake
  const manifest = parseManifest(step.manifest, intake.manifest)
  const record = manifest.records.at(step.slot)?.value
  // Only its signer may put data under a record: that is what makes a failed audit the holder's fault.
  const allowed =
    record?.signer === caller.member &&
    record.peer === context.me.peer &&
    record.member === context.me.member &&
    manifest.header.value.owner === intake.owner &&
    sameHeader(manifest, intake.manifest ?? manifest)
  if (!allowed) throw new Refusal('not-allowed')
  await reservation.fill(upload.bytes + step.manifest.length + TRAILER_BYTES)
  await context.holdings.commit(upload, manifest, step.slot, async carried => {
    await reservation.claim(upload.bytes + encodeManifest(carried).length + TRAILER_BYTES)
  })
}

async function pullShare(intake: Intake, layout: Layout, step: PullStep): Promise<Uint8Array[]> {
  const { context, channel, caller, allowance } = intake
  const { outcome, proofs } = await allowance.during(
    caller.member,
    step.helpers.map(({ peer }) => peer),
    async () =>
      await channel.whileWorking(
        pull(context, layout, step, channel.gone, async piece => {
          await append(intake, piece)
        })
      )
  )
  await channel.send(pullOutcome, outcome)
  return proofs
}

async function receive(intake: Intake): Promise<void> {
  const { channel, manifest, upload } = intake
  let frame = await channel.next(DEADLINES)
  for (; frame?.kind === FRAME.bulk; frame = await channel.next(DEADLINES))
    await channel.whileWorking(append(intake, frame.bytes))
  let proofs: Uint8Array[] = []
  for (let steps = 0; steps < MAX_STEPS; steps++, frame = await channel.next(DEADLINES)) {
    const step = parseMessage(storeStep, frame)
    if (step.step === 'commit') return await channel.whileWorking(commit(intake, step))
    if (manifest === undefined) break
    const layout = new Layout(manifest.header.value.shape)
    if (step.step === 'challenge') await sendProof(channel, upload.view(layout), step.challenge)
    else if (step.step === 'proofs') for (const proof of proofs.splice(0)) await channel.sendBulk(proof)
    else if (upload.bytes === 0) proofs = await pullShare(intake, layout, step)
    else break
  }
  throw new Refusal('malformed')
}

export function serveStore(context: HolderContext): Handler {
  const allowance = new HelpAllowance()
  return async (channel, caller) => {
    const request = await channel.receive(storeRequest)
    await context.holdings.requireAvailable()
    const manifest = request.manifest && (await repairable(context, request.manifest, caller))
    const owner = manifest?.header.value.owner ?? caller.member
    if (!context.takesSharesOf(owner)) throw new Refusal('no-space')

    const privilege = privilegeOf(manifest !== undefined, request.history === true, caller.member === owner)
    const reservation = context.space.reserve(owner, privilege)
    let upload: Upload | undefined
    try {
      await reservation.claim(request.expectedBytes)
      upload = await context.holdings.store.begin(request.alpha)
      await channel.send(done, {})
      await receive({ context, channel, caller, owner, manifest, upload, reservation, allowance })
    } catch (error) {
      throw ['ENOSPC', 'EDQUOT', 'EFBIG'].includes(systemCode(error) ?? '') ? new Refusal('no-space') : error
    } finally {
      reservation.release()
      await upload?.discard()
    }
    await channel.send(done, {})
  }
}
