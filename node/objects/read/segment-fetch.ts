import { Basis } from '../../../protocols/coding/basis.ts'
import { Bell } from '../../base/waiting.ts'
import { planDegradedRead } from './degraded-read.ts'
import type { Fetcher } from './fetcher.ts'
import type { ShareLink } from './share-link.ts'

export interface Fragment {
  link: ShareLink
  /** Its number within the share, or −1 for a mix of them all. */
  number: number
  mix?: Uint8Array
  row: Uint8Array
  /** Tags included. */
  bytes: Uint8Array
}

type Requested = Omit<Fragment, 'bytes'> & { bytes?: Uint8Array }

/** The fragments of one segment, as they are asked for and come in. */
export class SegmentFetch {
  readonly segment: number
  readonly #fetcher: Fetcher
  readonly #changed = new Bell()
  /** Links that cannot or must not supply this segment. */
  readonly #excluded = new Set<ShareLink>()
  #wanted: Requested[] = []

  constructor(fetcher: Fetcher, segment: number) {
    this.#fetcher = fetcher
    this.segment = segment
  }

  /** All that has come in. */
  get fragments(): Fragment[] {
    return this.#wanted.filter((each): each is Fragment => each.bytes !== undefined)
  }

  /** B independent fragments from the best holders, and no byte more unless one fails or lags. */
  async enough(): Promise<Fragment[]> {
    for (let reconsidered = false; ;) {
      this.#fetcher.signal.throwIfAborted()
      const usable = this.#fetcher.ranked().filter(link => !this.#excluded.has(link))
      const chosen = this.#choose(usable)
      if (chosen === undefined) {
        if (reconsidered && !(await this.#fetcher.redial())) throw this.#fetcher.shortage(usable)
        await this.#fetcher.reconsider()
        reconsidered = true
        continue
      }
      this.#request(chosen)
      const stillWanted = (): boolean => chosen.every(each => this.#wanted.includes(each))
      while (stillWanted() && chosen.some(each => each.bytes === undefined)) await this.#changed.next()
      if (stillWanted()) return chosen as Fragment[]
    }
  }

  /** B independent fragments by a degraded read, if one is called for and works out. */
  async degraded(): Promise<Fragment[] | undefined> {
    const { code } = this.#fetcher.layout
    const plan =
      code.spec.systematic && this.#fetcher.trustsMixes && this.#wanted.length === 0
        ? planDegradedRead(
            code,
            this.#fetcher.ranked().filter(link => !link.lied && link.strikes === 0)
          )
        : undefined
    if (plan === undefined) return undefined
    this.#fetcher.debug({ segment: this.segment }, 'one systematic slot is missing: a degraded read')
    const basis = new Basis(code.field)
    this.#request([
      ...plan.whole.flatMap(link => this.#unasked(link)).filter(({ row }) => basis.add(row)),
      ...plan.streams.map(stream => ({ ...stream, number: -1 }))
    ])
    for (; ; await this.#changed.next()) {
      basis.truncate(0)
      const chosen = this.fragments.filter(({ row }) => basis.add(row))
      if (basis.rank === code.sourceRows) return chosen
      if (this.fragments.length < this.#wanted.length) continue
      this.#wanted = this.#wanted.filter(each => each.mix === undefined)
      return undefined
    }
  }

  /**
   * After a mismatch: mixes cannot be compared slot by slot, so this read uses them no more. Says whether there were
   * any.
   */
  dropMixes(): boolean {
    const { length } = this.#wanted
    this.#wanted = this.#wanted.filter(each => each.mix === undefined)
    if (this.#wanted.length < length) this.#fetcher.trustsMixes = false
    return this.#wanted.length < length
  }

  /**
   * Asks `links` for all that they have, and waits for each to answer or fail. Unless `patient`, one that lags is given
   * up.
   */
  async hear(links: readonly ShareLink[], patient: boolean): Promise<void> {
    this.#fetcher.patientWaiters += Number(patient)
    this.#request(links.filter(link => !this.#excluded.has(link)).flatMap(link => this.#unasked(link)))
    while (this.#wanted.some(each => each.bytes === undefined && links.includes(each.link))) await this.#changed.next()
    this.#fetcher.patientWaiters -= Number(patient)
    this.#fetcher.signal.throwIfAborted()
  }

  /** Forgets what a link sent for this segment, and asks it no more. */
  exclude(link: ShareLink): void {
    this.#excluded.add(link)
    this.#wanted = this.#wanted.filter(each => each.link !== link)
  }

  /** What is in hand counts first, then what is on its way, then what could be asked for. */
  #choose(usable: readonly ShareLink[]): Requested[] | undefined {
    const { field, sourceRows } = this.#fetcher.layout.code
    const basis = new Basis(field)
    const known = [...this.fragments, ...this.#wanted.filter(each => each.bytes === undefined)]
    const fresh = usable.flatMap(link => this.#unasked(link))
    const trusted = (each: Requested): boolean => !each.link.lied
    const chosen = [
      ...known.filter(trusted),
      ...fresh.filter(trusted),
      ...[...known, ...fresh].filter(each => !trusted(each))
    ].filter(each => basis.add(each.row))
    return basis.rank === sourceRows ? chosen : undefined
  }

  #unasked(link: ShareLink): Requested[] {
    const asked = new Set(this.#wanted.filter(each => each.link === link).map(each => each.number))
    return link.rows.map((row, number) => ({ link, number, row })).filter(each => !asked.has(each.number))
  }

  #request(wanted: readonly Requested[]): void {
    const fresh = wanted.filter(each => !this.#wanted.includes(each))
    this.#wanted.push(...fresh)
    for (const link of new Set(fresh.map(each => each.link))) {
      const batch = fresh.filter(each => each.link === link)
      void link.fetch(this.segment, batch[0].mix ?? batch.map(each => each.number)).then(answer => {
        if (typeof answer === 'string') {
          const reason = link.absence ?? answer
          this.#fetcher.debug({ segment: this.segment, peer: link.record.peer, reason }, 'passing a holder over')
          if (answer === 'damaged') this.#excluded.add(link)
          this.#wanted = this.#wanted.filter(each => !batch.includes(each))
        } else {
          for (const [i, each] of batch.entries()) each.bytes = answer[i]
        }
        this.#changed.ring()
      })
    }
    this.#fetcher.watch()
  }
}
