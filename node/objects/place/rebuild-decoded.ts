import type { Matrix } from '../../../protocols/coding/matrix.ts'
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
    for (const opened of await Promise.allSettled(
      paired.map(async target => await beginShare(context, object, target))
    )) {
      if (opened.status === 'fulfilled') uploads.push(opened.value)
    }
    if (uploads.length === 0) return []

    const known = object.rowsOf(staying)
    const rows = uploads.map(({ slot }): Matrix => {
      const drawn = layout.code.redrawRows(slot, known, context.random)
      known.set(slot, drawn)
      return drawn
    })
    const piecesOf = recoder.coderFor(rows)
    const fanout = new Fanout(uploads)
    for await (const checked of readAhead(
      0,
      layout.segments - 1,
      WINDOW,
      async segment => await recoder.fetch(segment)
    )) {
      await fanout.push(piecesOf(checked))
      if (uploads.every(upload => upload.failure !== undefined)) return []
    }

    const verified = await Promise.all(
      uploads.map(async (upload, i) => await verifyShare(context, object, upload, rows[i]).catch(() => false))
    )
    const rebuilt: Target[] = []
    for (const [i, upload] of uploads.entries()) {
      if (verified[i])
        await commitShare(context, object, upload, rows[i]).then(
          () => rebuilt.push({ ...upload.holder, slot: upload.slot }),
          () => 0
        )
    }
    return rebuilt
  } finally {
    for (const upload of uploads) upload.close()
    controller.abort()
  }
}
