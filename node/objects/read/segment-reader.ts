import { identity } from '../../../protocols/coding/matrix.ts'
import type { Random } from '../../../protocols/coding/random.ts'
import { WeftError } from '../../../protocols/errors.ts'
import { sameBytes, sha256 } from '../../../protocols/format/bytes.ts'
import { HASH_BYTES } from '../../../protocols/format/object-index.ts'
import { identify, liarsGiven, type Testimony } from '../../../protocols/integrity/identify.ts'
import { ignore } from '../../base/environment.ts'
import { ownTurn } from '../../base/waiting.ts'
import type { Method } from '../../contract/content.ts'
import type { Fetcher } from './fetcher.ts'
import { Mixer } from './mixer.ts'
import { SegmentFetch, type Fragment } from './segment-fetch.ts'
import type { OnLie, ShareLink } from './share-link.ts'

export interface Scrutiny {
  /** Read and check every slot, not just enough of them. */
  checkAll?: boolean
  /** Read k + 2·tolerate slots from the start. */
  tolerate?: number
  /** One of many objects that are read together: spend as little as possible on finding it. */
  sparing?: boolean
}

/** One for each share, those that have not lied first. */
function testimoniesIn(fragments: readonly Fragment[], rowBytes: number): Array<Testimony & { link: ShareLink }> {
  const links = [...new Set(fragments.map(({ link }) => link))].sort((a, b) => Number(a.lied) - Number(b.lied))
  return links.map(link => {
    const own = fragments.filter(fragment => fragment.link === link).sort((a, b) => a.number - b.number)
    return {
      link,
      slot: link.record.slot,
      rows: own.map(({ row }) => row),
      fragments: own.map(({ bytes }) => bytes.subarray(0, rowBytes))
    }
  })
}

/**
 * Source rows that match their hash, whatever the holders send. Whoever sent anything else is named and then avoided.
 */
export class SegmentReader {
  readonly liars = new Set<string>()
  /** What found the first liar. */
  method: Method = 'none'
  readonly #fetcher: Fetcher
  readonly #scrutiny: Scrutiny
  readonly #random: Random
  readonly #onLie: OnLie
  readonly #decoder: Mixer
  #inquiry?: Promise<unknown>

  constructor(fetcher: Fetcher, scrutiny: Scrutiny, random: Random, onLie: OnLie) {
    const { n, k } = fetcher.layout.code.spec
    const { tolerate = 0 } = scrutiny
    if (!Number.isInteger(tolerate) || tolerate < 0 || k + 2 * tolerate > n) {
      throw new WeftError(
        'bad-code',
        `--tolerate P reads k + 2P slots, and this object has k = ${k} of ${n}. ` +
          `Try --tolerate ${Math.floor((n - k) / 2)}, or --check-all.`
      )
    }
    this.#fetcher = fetcher
    this.#scrutiny = scrutiny
    this.#random = random
    this.#onLie = onLie
    this.#decoder = new Mixer(fetcher.layout.code, identity(fetcher.layout.code.sourceRows))
  }

  closeIdleStreams(): void {
    for (const link of this.#fetcher.ranked()) if (link.awaitedBytes === 0) link.cancel()
  }

  async read(segment: number, digest: Uint8Array): Promise<Uint8Array> {
    const fetch = new SegmentFetch(this.#fetcher, segment)
    if (this.#scrutiny.checkAll === true) return await this.#inquire(fetch, digest, true)
    const tolerated = await this.#tolerate(fetch, digest)
    if (tolerated !== undefined) return tolerated
    for (;;) {
      const liarsKnown = this.liars.size
      const fragments = (await fetch.degraded()) ?? (await fetch.enough())
      await ownTurn()
      const source = this.#decoder.mix(fragments, this.#fetcher.layout.rowBytes(segment))
      if (sameBytes(sha256(source), digest.subarray(0, HASH_BYTES))) return source
      this.#fetcher.debug({ segment }, 'a segment does not match its hash')
      if (fetch.dropMixes()) continue
      // Other segments are under way from the same liars. One inquiry names them for all.
      while (this.#inquiry !== undefined) await this.#inquiry
      if (this.liars.size > liarsKnown) continue
      const inquiry = this.#inquire(fetch, digest, false)
      this.#inquiry = inquiry.catch(ignore).then(() => {
        this.#inquiry = undefined
      })
      return await inquiry
    }
  }

  /** On-demand security: with two more slots for each liar, the first answers are enough to correct them. */
  async #tolerate(fetch: SegmentFetch, digest: Uint8Array): Promise<Uint8Array | undefined> {
    const { tolerate = 0 } = this.#scrutiny
    if (tolerate === 0) return undefined
    const asked = new Set<ShareLink>()
    for (;;) {
      const answered = new Set(fetch.fragments.map(({ link }) => link)).size
      const links = this.#fetcher
        .ranked()
        .filter(link => !link.lied && !asked.has(link))
        .slice(0, this.#fetcher.layout.code.spec.k + 2 * tolerate - answered)
      if (links.length === 0) return await this.#judge(fetch, digest)
      for (const link of links) asked.add(link)
      await fetch.hear(links, false)
    }
  }

  /** First hears the holders that have done nothing wrong. If that is not enough, hears everyone, however slow. */
  async #inquire(fetch: SegmentFetch, digest: Uint8Array, patient: boolean): Promise<Uint8Array> {
    const fetcher = this.#fetcher
    await fetch.hear(
      fetcher.ranked().filter(link => !link.lied && (patient || link.strikes === 0)),
      patient
    )
    const source = await this.#judge(fetch, digest)
    if (source !== undefined) return source

    const heard = fetch.fragments.length
    await fetcher.reconsider()
    await fetch.hear(fetcher.ranked(), true)
    // Fails with the better message if too few holders answered at all.
    await fetch.enough()
    return (fetch.fragments.length > heard ? await this.#judge(fetch, digest) : undefined) ?? this.#giveUp(fetch)
  }

  async #judge(fetch: SegmentFetch, digest: Uint8Array): Promise<Uint8Array | undefined> {
    // The search is bounded, so it starts with the slots' own shares, and then with those that no keeper can have spoilt.
    const all = fetch.fragments
    const own = all.filter(({ link }) => !link.isSpare)
    const vouchedFor = all.filter(({ link }) => link.isVouchedFor)
    for (const some of [own, vouchedFor].filter(each => each.length < all.length)) {
      const source = await this.#judgeAmong(some, all, fetch.segment, digest)
      if (source !== undefined) return source
    }
    return await this.#judgeAmong(all, all, fetch.segment, digest)
  }

  /** Looks for the source among `some` fragments. Once it is found, all are held against it. */
  async #judgeAmong(
    some: readonly Fragment[],
    all: readonly Fragment[],
    segment: number,
    digest: Uint8Array
  ): Promise<Uint8Array | undefined> {
    const { layout, signal } = this.#fetcher
    const steps = identify(layout.code, testimoniesIn(some, layout.rowBytes(segment)), digest, this.#random)
    let step = steps.next()
    for (; step.done !== true; step = steps.next()) {
      await new Promise(setImmediate)
      signal.throwIfAborted()
    }
    const verdict = step.value
    if (verdict === undefined) return undefined
    const { source, detector } = verdict
    const liars =
      some === all ? verdict.liars : liarsGiven(layout.code, source, testimoniesIn(all, layout.rowBytes(segment)))
    for (const { link } of liars) this.#name(link, segment, detector)
    return source
  }

  #name(link: ShareLink, segment: number, method: Method): void {
    this.#fetcher.distrust(link)
    if (this.liars.has(link.record.peer)) return
    if (this.liars.size === 0) this.method = method
    this.#fetcher.debug({ segment, peer: link.record.peer, method }, 'found a liar')
    this.liars.add(link.record.peer)
    this.#onLie(link, segment)
  }

  #giveUp(fetch: SegmentFetch): never {
    const answered = new Set(fetch.fragments.map(({ link }) => link)).size
    const { n, k } = this.#fetcher.layout.code.spec
    throw new WeftError(
      'too-many-liars',
      `${answered} of ${n} slots answered, and no ${k} of them give the stored bytes: ` +
        'too many holders are lying. No wrong byte was released.\n' +
        (answered < n ? 'Try again when the other holders are back.' : "The owner's `weft audit` can tell which.")
    )
  }
}
