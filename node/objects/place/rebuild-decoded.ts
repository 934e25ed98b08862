import type { Matrix } from '../../../protocols/coding/matrix.ts'
import type { Random } from '../../../protocols/coding/random.ts'
import { readAhead } from '../../base/read-ahead.ts'
import { childController } from '../../base/waiting.ts'
import type { MemberContext } from '../catalogue/context.ts'
import type { KeptObject } from '../catalogue/kept-object.ts'
import { beginShare, commitShare, verifyShare } from './new-share.ts'
import type { Target } from './newcomers.ts'
import { pairUp } from './pair-up.ts'
import { Recoder } from './recoder.ts'
import type { OnLie } from '../read/share-link.ts'
import { Fanout, type SlotUpload } from './slot-upload.ts'

const WINDOW = 4

/**
 * Reads the object's ciphertext once and sends every target its new share. Shares that are damaged in part
 * still serve. `staying` are the slots whose rows the new ones must go with. Returns the targets that succeeded.
 */
export async function rebuildDecoded(
  outer: MemberContext,
  object: KeptObject,
  targets: readonly Target[],
  staying: readonly number[],
  onLie: OnLie
): Promise<Target[]> {
  const controller = childController(outer.signal)
  const context = { ...outer, signal: controller.signal }
  const { layout } = object
  const uploads: SlotUpload[] = []
  try {
    const recoder = await Recoder.open(context, object, onLie)
    // No newcomer is troubled for an object that cannot be read.
    await recoder.fetch(layout.segments - 1)
    const paired = await pairUp(context, object, targets)
    const opened = await Promise.allSettled(paired.map(target => beginShare(context, object, target)))
    for (const each of opened) if (each.status === 'fulfilled') uploads.push(each.value)
    if (uploads.length === 0) return []

    const rows = drawRows(object, uploads, staying, context.random)
    if (!(await sendPieces(recoder, layout.segments, uploads, rows))) return []
    return await commitVerified(context, object, uploads, rows)
  } finally {
    for (const upload of uploads) upload.close()
    controller.abort()
  }
}

/** Each upload's rows go with those that stay, and with those drawn before it. */
function drawRows(
  object: KeptObject,
  uploads: readonly SlotUpload[],
  staying: readonly number[],
  random: Random
): Matrix[] {
  const known = object.rowsOf(staying)
  return uploads.map(({ slot }) => {
    const drawn = object.layout.code.redrawRows(slot, known, random)
    known.set(slot, drawn)
    return drawn
  })
}

/** Says whether any upload lasted to the end. */
async function sendPieces(recoder: Recoder, segments: number, uploads: SlotUpload[], rows: Matrix[]): Promise<boolean> {
  const piecesOf = recoder.coderFor(rows)
  const fanout = new Fanout(uploads)
  for await (const checked of readAhead(0, segments - 1, WINDOW, segment => recoder.fetch(segment))) {
    await fanout.push(piecesOf(checked))
    if (uploads.every(upload => upload.failure !== undefined)) return false
  }
  return true
}

async function commitVerified(
  context: MemberContext,
  object: KeptObject,
  uploads: readonly SlotUpload[],
  rows: readonly Matrix[]
): Promise<Target[]> {
  const verified = await Promise.all(
    uploads.map((upload, i) => verifyShare(context, object, upload, rows[i]).catch(() => false))
  )
  const rebuilt: Target[] = []
  for (const [i, upload] of uploads.entries()) {
    if (!verified[i]) continue
    try {
      await commitShare(context, object, upload, rows[i])
      rebuilt.push({ ...upload.holder, slot: upload.slot })
    } catch {
      // The caller sees which targets are missing.
    }
  }
  return rebuilt
}
