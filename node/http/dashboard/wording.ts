import type { PeerEvent } from '../../contract/events.ts'
import type { RepairResult } from '../../contract/results.ts'
import { memberName, peerName } from './names.ts'
import type { Tone } from './safety.ts'
import { state } from './state.ts'
import { capitalised, formatCount, formatSize, plural, printable, quoted } from './text.ts'

export interface Sentence {
  tone: Tone
  text: string
}

const AUDITS = {
  healthy: ['good', 'all is in place'],
  degraded: ['warn', 'some pieces are missing'],
  lost: ['bad', 'too many pieces are missing']
} as const
const LIES = {
  read: 'sent wrong bytes in a read',
  audit: 'gave a false proof in a check',
  repair: 'sent wrong bytes in a repair'
}

function objectName(id: string | null): string {
  if (id === null) return 'another member’s data'
  const name = state.inventory?.byId.get(id)?.name
  return name === undefined ? 'your data' : quoted(name)
}

function pieces(slots: readonly number[]): string {
  return slots.length === 1 ? 'a piece' : plural(slots.length, 'piece')
}

function describeBackup({ vault, outcome, problem = '' }: Extract<PeerEvent, { type: 'backup' }>): Sentence {
  if (outcome === 'failed')
    return { tone: 'bad', text: `The backup of ${quoted(vault)} failed. ${printable(problem.replaceAll('\n', ' '))}` }
  return { tone: 'good', text: `Backed up ${quoted(vault)}${outcome === 'unchanged' ? '; nothing had changed' : ''}.` }
}

/** `count` is how many events like this one came in a row. */
export function describe(event: PeerEvent, count: number): Sentence {
  switch (event.type) {
    case 'peer':
      return {
        tone: 'quiet',
        text:
          `${count > 1 ? `${formatCount(count)} peers` : peerName(event.peer)} ` +
          `${event.online ? 'came online' : 'went offline'}.`
      }
    case 'standing': {
      const who = memberName(event.member)
      return event.standing === 'good'
        ? { tone: 'good', text: `${who} is in good standing again.` }
        : { tone: event.standing === 'banned' ? 'bad' : 'warn', text: `${who} is now ${event.standing}.` }
    }
    case 'stored':
      return { tone: 'good', text: `Stored ${quoted(event.name)}, ${formatSize(event.size)}.` }
    case 'backup':
      return describeBackup(event)
    case 'pruned':
      return { tone: 'quiet', text: `Removed ${plural(event.removed, 'old version')} of ${quoted(event.vault)}.` }
    case 'widened':
      return { tone: 'good', text: `Spread ${objectName(event.id)} over ${plural(event.slots, 'member')}.` }
    case 'keeper-caught':
      return { tone: 'bad', text: `Dismissed a keeper that wrote wrong pieces of ${objectName(event.id)}.` }
    case 'removed':
      return { tone: 'quiet', text: 'Removed something that you had stored.' }
    case 'lie':
      return { tone: 'bad', text: `${peerName(event.peer)} ${LIES[event.kind]}.` }
    case 'audited':
      return {
        tone: AUDITS[event.health][0],
        text: `${count > 1 ? plural(count, 'check') : `Checked ${objectName(event.id)}`}: ${AUDITS[event.health][1]}.`
      }
    case 'repairing':
      return { tone: 'quiet', text: `Began to rebuild ${pieces(event.slots)} of ${objectName(event.id)}.` }
    case 'repaired':
      return {
        tone: 'good',
        text: `Rebuilt a piece of ${objectName(event.id)} on ${peerName(event.peer)}.`
      }
    case 'repair-failed':
      return {
        tone: 'bad',
        text:
          `Could not rebuild ${pieces(event.slots)} of ${objectName(event.id)}. ` +
          `${printable(capitalised(event.reason).replaceAll('\n', ' '))}`
      }
    default:
      return { tone: 'quiet', text: printable((event as PeerEvent).type) }
  }
}

export function describeRepair({ repaired, failed, liars, networkBytes }: RepairResult): Sentence {
  const parts = [
    repaired.length > 0 && `Rebuilt ${plural(repaired.length, 'piece')}, moving ${formatSize(networkBytes)}.`,
    liars.length > 0 && `Caught lying: ${liars.map(peerName).join(', ')}.`,
    failed.length > 0 && `${plural(failed.length, 'piece')} could not be rebuilt. ${capitalised(failed[0].reason)}`
  ]
  return { tone: failed.length > 0 ? 'bad' : 'good', text: parts.filter(Boolean).join(' ') || 'Nothing needed repair.' }
}
