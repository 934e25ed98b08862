import { splitRows } from '../../protocols/coding/kernel.ts'
import type { Matrix } from '../../protocols/coding/matrix.ts'
import { sameHeader } from '../../protocols/format/manifest.ts'
import type { SlotRecord } from '../../protocols/format/slot-record.ts'
import { readAhead } from '../base/read-ahead.ts'
import { childController } from '../base/waiting.ts'
import type { Context } from './context.ts'
import { Fetcher } from './fetcher.ts'
import type { KeptObject } from './kept-object.ts'
import { Lookup } from './lookup.ts'
import { Mixer } from './mixer.ts'
import { beginShare, commitShare, verifyShare } from './new-share.ts'
import type { Target } from './newcomers.ts'
import { pairUp } from './pair-up.ts'
import { SegmentFetch, type Fragment } from './segment-fetch.ts'
import type { OnLie } from './share-link.ts'
import { Fanout, type SlotUpload } from './slot-upload.ts'

const WINDOW = 4

/** B independent fragments whose tags hold. Tags judge each fragment by itself, so no search is needed. */
async function checkedFragments (object: KeptObject, fetcher: Fetcher, segment: number, onLie: OnLie): Promise<Fragment[]> {
  const fetch = new SegmentFetch(fetcher, segment)
  for (;;) {
    const fragments = await fetch.enough()
    const sound = object.tagger.checkFragments(segment, object.layout.rowBytes(segment), fragments.map(({ row }) => row), fragments.map(({ bytes }) => bytes))
    if (sound.every(Boolean)) return fragments
    for (const link of new Set(fragments.filter((_, i) => !sound[i]).map(fragment => fragment.link))) {
      if (!link.lied) onLie(link, segment)
      fetcher.distrust(link)
      fetch.exclude(link)
    }
  }
}

/**
 * Reads the object's ciphertext once and sends every target its new share. Shares that are damaged in part
 * still serve. `staying` are the slots whose rows the new ones must go with. Returns the targets that succeeded.
 */
export async function rebuildDecoded (outer: Context, object: KeptObject, targets: readonly Target[], staying: readonly number[], onLie: OnLie): Promise<Target[]> {
  const controller = childController(outer.signal)
  const context = { ...outer, signal: controller.signal }
  const { layout } = object
  const uploads: SlotUpload[] = []
  try {
    const lookup = new Lookup(context, object.access, found => sameHeader(found, object.manifest), object.manifest)
    await lookup.readable()
    const checkable = ({ member }: SlotRecord): boolean => object.manifest.grant?.value.former.includes(member) !== true
    const fetcher = new Fetcher(context, lookup, layout, checkable)
    // No newcomer is troubled for an object that cannot be read.
    await checkedFragments(object, fetcher, layout.segments - 1, onLie)
    const paired = await pairUp(context, object, targets)
    for (const opened of await Promise.allSettled(paired.map(async target => await beginShare(context, object, target)))) {
      if (opened.status === 'fulfilled') uploads.push(opened.value)
    }
    if (uploads.length === 0) return []

    const known = object.rowsOf(staying)
    const rows = uploads.map(({ slot }): Matrix => {
      const drawn = layout.code.redrawRows(slot, known, context.random)
      known.set(slot, drawn)
      return drawn
    })
    const mixer = new Mixer(layout.code, rows.flat())
    const fanout = new Fanout(uploads)
    for await (const fragments of readAhead(0, layout.segments - 1, WINDOW, async segment => await checkedFragments(object, fetcher, segment, onLie))) {
      await fanout.push(splitRows(mixer.mix(fragments, fragments[0].bytes.length), uploads.length))
      if (uploads.every(upload => upload.failure !== undefined)) return []
    }

    const verified = await Promise.all(uploads.map(async (upload, i) => await verifyShare(context, object, upload, rows[i]).catch(() => false)))
    const rebuilt: Target[] = []
    for (const [i, upload] of uploads.entries()) {
      if (verified[i]) await commitShare(context, object, upload, rows[i]).then(() => rebuilt.push({ ...upload.holder, slot: upload.slot }), () => 0)
    }
    return rebuilt
  } finally {
    for (const upload of uploads) upload.close()
    controller.abort()
  }
}
