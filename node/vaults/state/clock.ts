// Retention goes by dates, so it needs a clock that can be trusted. The other members are its witnesses.
import { z } from 'zod'
import { ignore } from '../../base/environment.ts'
import { DAY_MS, HOUR_MS } from '../../base/units.ts'
import type { Database, Table } from '../../repo/database.ts'

export const TOLERANCE_MS = HOUR_MS
/** With no witness, a longer gap than this, and than twice the usual one, is taken for a jump. */
const JUMP_MS = 14 * DAY_MS
const LONGEST_USUAL_GAP_MS = 100 * DAY_MS
const DOUBT_MS = 14 * DAY_MS

type Memory = z.infer<typeof memory>
const memory = z.object({ seenAt: z.number(), gapMs: z.number(), jumpedAt: z.number().optional() })

/** Why this machine's clock is not trusted. `aheadMs` is how far the other members' are ahead of it. */
export type ClockDoubt = { kind: 'disputed'; aheadMs: number } | { kind: 'jumped'; until: number }

/** What this peer makes of its own clock. */
export class Clock {
  doubt?: ClockDoubt
  readonly #now: () => number
  readonly #table: Table<Memory>
  #memory?: Memory
  /** Set while several members agree on another time. */
  #correctionMs?: number

  constructor(database: Database, now: () => number) {
    this.#table = database.table('clock', memory)
    this.#now = now
  }

  /** `offsets` has one for each other member that has just answered: how far its clock is ahead. */
  async compare(offsets: readonly number[]): Promise<void> {
    const near = (time: number): number => offsets.filter(each => Math.abs(each - time) <= TOLERANCE_MS).length
    const isConfirmed = offsets.length > 0 && 2 * near(0) >= offsets.length
    const jumpedAt = await this.#noteReading(isConfirmed)
    this.#correctionMs = undefined
    this.doubt = jumpedAt === undefined ? undefined : { kind: 'jumped', until: jumpedAt + DOUBT_MS }
    if (offsets.length === 0 || isConfirmed) return
    const aheadMs = offsets.toSorted((a, b) => near(b) - near(a) || Math.abs(a) - Math.abs(b))[0]
    this.doubt = { kind: 'disputed', aheadMs }
    if (near(aheadMs) >= 2 && 2 * near(aheadMs) > offsets.length) this.#correctionMs = aheadMs
  }

  /** On the user's word. */
  async acceptJump(): Promise<void> {
    if (this.doubt?.kind !== 'jumped' || this.#memory === undefined) return
    this.doubt = undefined
    await this.#table.put('', (this.#memory = { ...this.#memory, jumpedAt: undefined }))
  }

  /** The best guess at the time. */
  now(): number {
    return Math.max(0, Math.floor(this.#now() + (this.#correctionMs ?? 0)))
  }

  /** For a version whose parent has that date. A parent that lies in the future is dated anew by a trusted child. */
  dateAfter(parentAt: number = 0): { at: number; undated?: true } {
    const { doubt } = this
    if (doubt === undefined || this.#correctionMs !== undefined)
      return { at: parentAt - this.now() > TOLERANCE_MS ? this.now() : Math.max(parentAt, this.now()) }
    const guesses = [this.now(), ...(doubt.kind === 'disputed' ? [Math.floor(this.now() + doubt.aheadMs)] : [])]
    return { at: guesses.sort((a, b) => a - b).find(guess => guess >= parentAt) ?? parentAt, undated: true }
  }

  /** Returns when the clock last jumped, if that is still held against it. */
  async #noteReading(isConfirmed: boolean): Promise<number | undefined> {
    const now = this.#now()
    const before = (this.#memory ??= await this.#table.get('').catch(() => undefined))
    const gapMs = now - (before?.seenAt ?? now)
    const hasJumped = gapMs < -TOLERANCE_MS || gapMs > Math.max(JUMP_MS, 2 * (before?.gapMs ?? 0))
    const latest = hasJumped ? now : before?.jumpedAt
    const jumpedAt = isConfirmed || now - (latest ?? now) >= DOUBT_MS ? undefined : latest
    if (before !== undefined && Math.abs(gapMs) < TOLERANCE_MS && jumpedAt === before.jumpedAt) return jumpedAt
    const usual = gapMs > LONGEST_USUAL_GAP_MS ? 0 : Math.max(gapMs, 0.9 * (before?.gapMs ?? 0))
    this.#memory = { seenAt: now, gapMs: usual, jumpedAt }
    await this.#table.put('', this.#memory, jumpedAt !== undefined).catch(ignore)
    return jumpedAt
  }
}
