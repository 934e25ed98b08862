import { splitRows } from '../../../protocols/coding/kernel.ts'
import type { Matrix } from '../../../protocols/coding/matrix.ts'
import { WeftError } from '../../../protocols/errors.ts'
import { isAuthorised, isFormerKeeper, sameHeader } from '../../../protocols/format/manifest.ts'
import type { Signed } from '../../../protocols/format/signed.ts'
import type { SlotRecord } from '../../../protocols/format/slot-record.ts'
import type { ReadContext } from '../read/context.ts'
import { encodeSegment } from './encoder.ts'
import { Fetcher } from '../read/fetcher.ts'
import type { KeptObject } from '../catalogue/kept-object.ts'
import { Lookup } from '../read/lookup.ts'
import { Mixer } from '../read/mixer.ts'
import { ObjectReader } from '../read/object-reader.ts'
import { SegmentFetch, type Fragment } from '../read/segment-fetch.ts'
import type { OnLie } from '../read/share-link.ts'

/** Enough of one segment to make any piece of it: B fragments whose tags hold, or the source that has its hash. */
export type CheckedSegment = { fragments: Fragment[] } | { segment: number; source: Uint8Array }

/**
 * Makes new pieces of an object from whichever shares are left, spares included. Tags show nothing about a share that
 * a former keeper holds or may have signed since, so only the owner, who can check the hashes, uses those.
 */
export class Recoder {
  readonly #context: ReadContext
  readonly #object: KeptObject
  readonly #fetcher: Fetcher
  readonly #onLie: OnLie
  #reader?: Promise<ObjectReader>

  static async open(context: ReadContext, object: KeptObject, onLie: OnLie): Promise<Recoder> {
    const lookup = new Lookup(context, object.access, found => sameHeader(found, object.manifest), object.manifest)
    await lookup.readable()
    const tagsCanJudge = (record: Signed<SlotRecord>): boolean => {
      const manifest = lookup.answers.manifest ?? object.manifest
      return isAuthorised(manifest, record) && !isFormerKeeper(manifest, record.value.member)
    }
    return new Recoder(context, object, new Fetcher(context, lookup, object.layout, tagsCanJudge), onLie)
  }

  private constructor(context: ReadContext, object: KeptObject, fetcher: Fetcher, onLie: OnLie) {
    this.#context = context
    this.#object = object
    this.#fetcher = fetcher
    this.#onLie = onLie
  }

  async fetch(segment: number): Promise<CheckedSegment> {
    const { id } = this.#object
    // Whatever a keeper has written or sent may pass the tags and be wrong.
    if (id !== undefined && this.#object.manifest.grant !== undefined)
      this.#reader ??= ObjectReader.open(this.#context, id)
    try {
      if (this.#reader === undefined) return { fragments: await this.#fetchByTags(segment) }
    } catch (error) {
      if (id === undefined || !(error instanceof WeftError && error.code === 'too-few-shares')) throw error
      this.#reader ??= ObjectReader.open(this.#context, id)
    }
    return { segment, source: await (await this.#reader).source(segment) }
  }

  /** Makes one piece for each of `slotRows`. */
  coderFor(slotRows: readonly Matrix[]): (checked: CheckedSegment) => Uint8Array[] {
    const {
      layout: { code },
      tagger
    } = this.#object
    const mixer = new Mixer(code, slotRows.flat())
    return checked =>
      'source' in checked
        ? encodeSegment(code, slotRows, tagger, checked.segment, checked.source)
        : splitRows(mixer.mix(checked.fragments, checked.fragments[0].bytes.length), slotRows.length)
  }

  /** Tags judge each fragment by itself, so no search is needed. */
  async #fetchByTags(segment: number): Promise<Fragment[]> {
    const { tagger, layout } = this.#object
    const fetch = new SegmentFetch(this.#fetcher, segment)
    for (;;) {
      const fragments = await fetch.enough()
      const sound = tagger.checkFragments(
        segment,
        layout.rowBytes(segment),
        fragments.map(({ row }) => row),
        fragments.map(({ bytes }) => bytes)
      )
      if (sound.every(Boolean)) return fragments
      for (const link of new Set(fragments.filter((_, i) => !sound[i]).map(fragment => fragment.link))) {
        if (!link.lied) this.#onLie(link, segment)
        this.#fetcher.distrust(link)
        fetch.exclude(link)
      }
    }
  }
}
