// The bin's days are counted by the wall clock, but only from and to moments at which other members agree with it. So a
// clock that jumps shortens nothing. A member that is alone has no witnesses, and leaves long gaps out of the count.
import { z } from 'zod'
import { shuffled } from '../../protocols/coding/random.ts'
import { BIN, binRequest, timeAnswer } from '../../protocols/wire/bin.ts'
import { ignore } from '../base/environment.ts'
import { DAY_MS, HOUR_MS, MINUTE_MS } from '../base/units.ts'
import { within } from '../base/waiting.ts'
import type { Database, Table } from '../repo/database.ts'
import type { Mesh } from '../swarm/connections/connections.ts'
import { ask, converse } from '../swarm/streams/transport.ts'
import type { HolderContext } from './handlers/holder-context.ts'

/** Clocks that differ by no more than this agree. */
export const CLOCK_TOLERANCE_MS = HOUR_MS
const MAX_WITNESSES = 9
const ANSWER_MS = 8000
const LONGEST_GAP_MS = DAY_MS

type ClockContext = Pick<HolderContext, 'now' | 'random' | 'me' | 'roster' | 'transport'>

/** Moves every date in the bin on by this much. Infinity starts the days afresh. */
export type Postpone = (ms: number) => Promise<void>

export class BinClock {
  readonly #context: ClockContext
  readonly #mesh: Mesh
  /** The last reading without witnesses, or null if the last one had some. */
  readonly #table: Table<number | null>
  /** How far the wall clock was ahead of the steady one when it was last found right. */
  #offsetMs = NaN

  constructor(context: ClockContext, mesh: Mesh, database: Database) {
    this.#context = context
    this.#mesh = mesh
    this.#table = database.table('bin-clock', z.number().nullable())
  }

  /** The time, if the clock has been found right and has not jumped since. */
  trusted(): number | undefined {
    const now = this.#context.now()
    return Math.abs(now - performance.now() - this.#offsetMs) < MINUTE_MS ? now : undefined
  }

  isAlone(): boolean {
    const { roster, me } = this.#context
    return roster.peers().every(peer => peer.member === me.member || roster.isRevoked(peer) || peer.card.value.left)
  }

  /** Judges the clock afresh. Calls must not overlap. */
  async check(signal: AbortSignal, postpone: Postpone): Promise<void> {
    const now = this.#context.now()
    const offsetMs = now - performance.now()
    const isAlone = this.isAlone()
    if (!isAlone && !(await this.#isWitnessed(signal))) {
      this.#offsetMs = NaN
      return
    }
    const last = await this.#table.get('last')
    // Without witnesses or an earlier reading, the gap could be any.
    const gapMs = now - (last ?? (isAlone ? -Infinity : now))
    if (gapMs > LONGEST_GAP_MS) await postpone(gapMs)
    // If this cannot be noted, the gap is left out twice, which loses nothing.
    if (isAlone || typeof last === 'number') await this.#table.put('last', isAlone ? now : null).catch(ignore)
    this.#offsetMs = offsetMs
  }

  /** Whether at least half of the members that answer agree. So one that lies cannot keep the bin full. */
  async #isWitnessed(signal: AbortSignal): Promise<boolean> {
    const { roster, me, random, transport, now } = this.#context
    const byMember = new Map(this.#mesh.online().map(peer => [roster.peer(peer)?.member, peer]))
    byMember.delete(me.member)
    const agrees = async (peer: string): Promise<boolean> => {
      const answer = await within(ANSWER_MS, signal, deadline =>
        converse(transport, peer, BIN, deadline, channel => ask(channel, binRequest, { action: 'time' }, timeAnswer))
      )
      return Math.abs(answer.now - now()) <= CLOCK_TOLERANCE_MS
    }
    const all = [...byMember.values()]
    const asked = all.length > MAX_WITNESSES ? shuffled(random, all).slice(0, MAX_WITNESSES) : all
    const answers = await Promise.all(asked.map(peer => agrees(peer).catch(ignore)))
    const count = (answer: boolean): number => answers.filter(each => each === answer).length
    return count(true) > 0 && count(true) >= count(false)
  }
}
