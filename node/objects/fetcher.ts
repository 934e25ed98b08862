import { WeftError } from '../../protocols/errors.ts'
import type { Layout } from '../../protocols/format/layout.ts'
import type { Manifest } from '../../protocols/format/manifest.ts'
import { openRows, shareIdOf, type SlotRecord } from '../../protocols/format/slot-record.ts'
import { onAbort } from '../base/waiting.ts'
import type { Context } from './context.ts'
import { Hedge } from './hedge.ts'
import type { Lookup } from './lookup.ts'
import { ShareLink } from './share-link.ts'

const STANDINGS = ['good', 'suspect', 'banned']

/** The holders of one object, as one read sees them: who is worth asking, and in what order. */
export class Fetcher {
  readonly layout: Layout
  readonly signal: AbortSignal
  /** While this is above zero, a holder that lags is waited for all the same. */
  patientWaiters = 0
  trustsMixes = true
  readonly #context: Context
  readonly #lookup: Lookup
  readonly #wanted: (record: SlotRecord) => boolean
  readonly #hedge: Hedge
  #links: ShareLink[] = []
  #manifest?: Manifest

  /** `wanted` can rule slots out. The fetcher stops with the context's signal. */
  constructor (context: Context, lookup: Lookup, layout: Layout, wanted: (record: SlotRecord) => boolean = () => true) {
    this.#context = context
    this.#lookup = lookup
    this.layout = layout
    this.signal = context.signal
    this.#wanted = wanted
    this.#hedge = new Hedge(() => this.#links.filter(link => link.absence === undefined), layout.code.spec.k)
    onAbort(context.signal, () => {
      this.#hedge.stop()
      for (const link of this.#links) link.cancel()
    })
  }

  /** The shares that may be readable, best first. Even a liar's come last, not never: all bytes are verified anyway. */
  ranked (): ShareLink[] {
    this.#followPlacement()
    const { claims } = this.#lookup
    const { systematic, k } = this.layout.code.spec
    const scored = this.#links.filter(link => link.absence === undefined).map(link => {
      const claimed = claims.get(`${link.record.peer} ${link.share}`)
      const standing = STANDINGS.indexOf(this.#context.standingOf(link.record.member))
      // Systematic slots need no decoding.
      return { link, score: [Number(link.lied), link.strikes, standing, Number(systematic && link.record.slot >= k), claimed ?? claims.size] }
    })
    return scored.sort((a, b) => a.score.map((value, i) => value - b.score[i]).find(order => order !== 0) ?? 0).map(({ link }) => link)
  }

  /** Call after making requests. */
  watch (): void {
    this.#hedge.watch(link => { if (this.patientWaiters === 0) link.cancel() })
  }

  /** Marks every slot of the link's holder. */
  distrust (liar: ShareLink): void {
    for (const link of this.#links) if (link.record.peer === liar.record.peer) link.lied = true
  }

  /** The last resort: hears every peer out, and gives links that broke off another try. */
  async reconsider (): Promise<void> {
    await this.#lookup.complete()
    for (const link of this.#links.filter(each => each.mayRecover)) Object.assign(link, { absence: undefined, mayRecover: false })
  }

  /** The error for a segment that only the `usable` links can supply. */
  shortage (usable: readonly ShareLink[]): WeftError {
    const { n, k } = this.layout.code.spec
    // A holder that never claimed its share was not reached, even if no request has failed yet.
    const reached = usable.filter(link => link.meter.bytesIn > 0 || this.#lookup.claims.has(`${link.record.peer} ${link.share}`))
    const offline = this.#links.filter(link => link.absence === 'offline').length + usable.length - reached.length
    const others = n - reached.length - offline
    const causes = [offline > 0 && `${offline} ${offline === 1 ? 'holder is' : 'holders are'} offline`, others > 0 && `${others} ${others === 1 ? 'share is' : 'shares are'} lost or damaged`]
    return this.#context.network.isolation() ?? new WeftError('too-few-shares', `Only ${reached.length} of the ${k} shares needed are reachable (${causes.filter(Boolean).join(', ')}).\nTry again when more holders are back; \`weft status <id>\` lists them.`)
  }

  #followPlacement (): void {
    const { manifest, access, proof } = this.#lookup
    if (manifest === undefined || manifest === this.#manifest) return
    this.#manifest = manifest
    const before = this.#links
    this.#links = manifest.records.filter(({ value }) => this.#wanted(value)).flatMap(record => {
      const share = shareIdOf(record)
      const known = before.find(link => link.share === share)
      if (known !== undefined) return [known]
      const rows = openRows(record.value, access, this.layout.code)
      return rows === undefined ? [] : [new ShareLink(this.#context, this.layout, record.value, rows, { proof, owner: manifest.header.value.owner, slot: record.value.slot, share })]
    })
    for (const link of before) if (!this.#links.includes(link)) link.cancel()
  }
}
