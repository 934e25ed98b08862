import type { Matrix } from '../../../protocols/coding/matrix.ts'
import { epochOf, mergeManifests, withRecord } from '../../../protocols/format/manifest.ts'
import { hashOf } from '../../../protocols/format/signed.ts'
import { ABSURD_GENERATION, MAX_GENERATION, signRecord } from '../../../protocols/format/slot-record.ts'
import { makeChallenge } from '../../../protocols/integrity/challenge.ts'
import type { MemberContext } from '../catalogue/context.ts'
import type { KeptObject } from '../catalogue/kept-object.ts'
import type { Target } from './newcomers.ts'
import { SlotUpload } from './slot-upload.ts'

export async function beginShare(
  context: MemberContext,
  { manifest, layout }: KeptObject,
  target: Target
): Promise<SlotUpload> {
  return await SlotUpload.open(context, target.slot, target, {
    alpha: layout.code.spec.alpha,
    expectedBytes: layout.shareBytes,
    manifest
  })
}

/** Challenges every block of an uploaded share, with a seed drawn only now. */
export async function verifyShare(
  context: MemberContext,
  object: KeptObject,
  upload: SlotUpload,
  rows: Matrix
): Promise<boolean> {
  const challenge = makeChallenge('full', context.random)
  return await object.accepts(challenge, rows, await upload.prove(challenge, object.layout), context.signal)
}

/** Signs a verified share's record, which exists nowhere before this, and has the newcomer commit it. */
export async function commitShare(
  { keys, random, catalogue }: MemberContext,
  object: KeptObject,
  upload: SlotUpload,
  rows: Matrix
): Promise<void> {
  const { manifest } = object
  const {
    slot,
    holder: { peer, member }
  } = upload
  const last = manifest.records[slot].value
  // A later epoch outranks any generation.
  const startsAfresh = last.generation > ABSURD_GENERATION && last.epoch < epochOf(manifest)
  const generation = Math.min(
    MAX_GENERATION,
    Math.max(startsAfresh ? 0 : last.generation, object.signedGenerations.get(slot) ?? 0) + 1
  )
  object.signedGenerations.set(slot, generation)
  const record = signRecord(
    { header: hashOf(manifest.header), slot, epoch: epochOf(manifest), generation, peer, member },
    rows,
    object.access,
    keys.member,
    random
  )
  await upload.commit(withRecord(manifest, record))
  object.manifest = await catalogue.learn(mergeManifests(object.manifest, withRecord(manifest, record)))
}
