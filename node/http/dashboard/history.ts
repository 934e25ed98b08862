import type { PeerEvent } from '../../contract/events.ts'

const MAX_LINES = 60
/** More than the peer replays to a listener that connects again. */
const MAX_REMEMBERED = 256
/** A repair that a stopped or cancelled keeper never ended is not shown for ever. */
const REPAIR_SHOWN_MS = 10 * 60_000

/** One event, in place of `count` like it in a row. */
export interface Line {
  key: number
  event: PeerEvent
  count: number
}

function isAlike(a: PeerEvent, b: PeerEvent): boolean {
  if (a.type === 'audited' && b.type === 'audited') return a.health === b.health
  return a.type === 'peer' && b.type === 'peer' && a.online && b.online && a.peer !== b.peer
}

function endsRepair(start: PeerEvent, end: PeerEvent): boolean {
  return (
    start.type === 'repairing' &&
    (end.type === 'repaired' || end.type === 'repair-failed') &&
    start.locator === end.locator
  )
}

/** What has happened lately. A pass over thousands of objects takes one line. */
export class History {
  /** Newest first. */
  readonly lines: Line[] = []
  readonly #seen = new Set<string>()
  readonly #repairs = new Map<string, { slots: number[]; at: number }>()
  #keys = 0

  /** Says whether the event is news. */
  add(event: PeerEvent): boolean {
    const text = JSON.stringify(event)
    if (this.#seen.has(text)) return false
    if (this.#seen.add(text).size > MAX_REMEMBERED) this.#seen.delete(this.#seen.values().next().value ?? '')
    this.#followRepairs(event)

    const last = this.lines.at(0)
    if (last !== undefined && isAlike(last.event, event))
      this.lines[0] = { key: last.key, event, count: last.count + 1 }
    else if (last !== undefined && endsRepair(last.event, event)) this.lines[0] = { key: last.key, event, count: 1 }
    else this.lines.unshift({ key: this.#keys++, event, count: 1 })
    this.lines.splice(MAX_LINES)
    return true
  }

  slotsInRepair(id: string): number[] {
    const repair = this.#repairs.get(id)
    return repair !== undefined && Date.now() - repair.at < REPAIR_SHOWN_MS ? repair.slots : []
  }

  #followRepairs(event: PeerEvent): void {
    if (!('id' in event) || typeof event.id !== 'string') return
    if (event.type === 'repairing') this.#repairs.set(event.id, event)
    else if (event.type !== 'audited') this.#repairs.delete(event.id)
  }
}
