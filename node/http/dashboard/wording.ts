import type { PeerEvent } from '../../contract/events.ts'
import type { RepairResult } from '../../contract/results.ts'
import type { Verdict } from './safety.ts'
import { state } from './state.ts'
import { capitalised, formatCount, formatDayAndTime, formatSize, plural, printable, quoted, shortName } from './text.ts'

export interface Sentence {
  tone: Verdict['tone']
  text: string
}

const AUDITS = {
  healthy: ['good', 'every slot passed'],
  degraded: ['warn', 'not every slot passed'],
  lost: ['bad', 'too few slots passed']
} as const
const LIES = {
  read: 'sent wrong bytes in a read',
  audit: 'gave a false proof in an audit',
  repair: 'sent wrong bytes in a repair'
}

function objectName(id: string | null): string {
  if (id === null) return 'another member’s object'
  const name = state.inventory?.byId.get(id)?.name
  return name === undefined ? 'an object' : quoted(name)
}

function slotList(slots: readonly number[]): string {
  return `${slots.length === 1 ? 'slot' : 'slots'} ${slots.join(', ')}`
}

/** `count` is how many events like this one came in a row. */
export function describe(event: PeerEvent, count: number): Sentence {
  switch (event.type) {
    case 'peer':
      return {
        tone: 'quiet',
        text:
          `${count > 1 ? `${formatCount(count)} peers` : shortName(event.peer)} ` +
          `${event.online ? 'came online' : 'went offline'}.`
      }
    case 'standing': {
      const who = shortName(state.peers.find(({ member }) => member === event.member)?.peer ?? event.member)
      return event.standing === 'good'
        ? { tone: 'good', text: `${who} is in good standing again.` }
        : { tone: event.standing === 'banned' ? 'bad' : 'warn', text: `${who} is now ${event.standing}.` }
    }
    case 'stored':
      return { tone: 'good', text: `Stored ${quoted(event.name)}, ${formatSize(event.size)}.` }
    case 'widened':
      return { tone: 'good', text: `Spread ${objectName(event.id)} over ${plural(event.slots, 'member')}.` }
    case 'keeper-caught':
      return { tone: 'bad', text: `Dismissed a keeper that wrote wrong shares of ${objectName(event.id)}.` }
    case 'removed':
      return { tone: 'quiet', text: 'Removed an object.' }
    case 'lie':
      return { tone: 'bad', text: `${shortName(event.peer)} ${LIES[event.kind]}.` }
    case 'audited':
      return {
        tone: AUDITS[event.health][0],
        text: `${count > 1 ? plural(count, 'audit') : `Audited ${objectName(event.id)}`}: ${AUDITS[event.health][1]}.`
      }
    case 'repairing':
      return { tone: 'quiet', text: `Began to rebuild ${slotList(event.slots)} of ${objectName(event.id)}.` }
    case 'repaired':
      return {
        tone: 'good',
        text: `Rebuilt slot ${event.slot} of ${objectName(event.id)} on ${shortName(event.peer)}.`
      }
    case 'repair-failed':
      return {
        tone: 'bad',
        text:
          `Could not rebuild ${slotList(event.slots)} of ${objectName(event.id)}. ` +
          `${printable(capitalised(event.reason).replaceAll('\n', ' '))}`
      }
    default:
      return { tone: 'quiet', text: printable((event as PeerEvent).type) }
  }
}

export function describeRepair({ repaired, waiting, failed, liars, networkBytes }: RepairResult): Sentence {
  const soonest = waiting.reduce((least, { until }) => Math.min(least, until), Infinity)
  const parts = [
    repaired.length > 0 && `Rebuilt ${plural(repaired.length, 'slot')}, moving ${formatSize(networkBytes)}.`,
    liars.length > 0 && `Caught lying: ${liars.map(shortName).join(', ')}.`,
    waiting.length > 0 &&
      `Left ${plural(waiting.length, 'offline slot')} alone until ${formatDayAndTime(soonest)}, ` +
        'in case the holder returns. “Repair now” does not wait.',
    failed.length > 0 && `${plural(failed.length, 'slot')} could not be rebuilt. ${capitalised(failed[0].reason)}`
  ]
  const text = parts.filter(Boolean).join(' ') || 'Nothing needed repair.'
  if (failed.length > 0) return { tone: 'bad', text }
  return { tone: waiting.length > 0 ? 'warn' : 'good', text }
}
