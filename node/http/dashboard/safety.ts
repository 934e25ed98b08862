import type { Health, ObjectStatus, PeerInfo, StoredObject } from '../../contract/results.ts'
import { formatCount, plural } from './text.ts'

/** Worked out once for each listing, since there may be thousands of objects. */
export interface Inventory {
  /** Newest first. */
  objects: StoredObject[]
  byId: Map<string, StoredObject>
  counts: Record<Health, number>
  bytes: number
  /** How many members the weakest object can lose. */
  survives: number
  slotsByPeer: Map<string, number>
}

export interface Verdict {
  tone: 'quiet' | 'good' | 'warn' | 'bad'
  headline: string
  detail: string
}

export function slotsInPlace({ slots }: ObjectStatus): number {
  return slots.filter(({ outcome }) => outcome === 'ok').length
}

export function memberMap(peers: readonly PeerInfo[]): Map<string, string> {
  return new Map(peers.map(({ peer, member }) => [peer, member]))
}

/** How many more members can go, whichever they are. One member may hold several slots. */
export function lossesSurvived(object: ObjectStatus, memberOf: ReadonlyMap<string, string>): number {
  const held = new Map<string, number>()
  for (const { peer, outcome } of object.slots) {
    const member = memberOf.get(peer) ?? peer
    if (outcome === 'ok') held.set(member, (held.get(member) ?? 0) + 1)
  }
  let spare = slotsInPlace(object) - object.code.k
  return [...held.values()].sort((a, b) => b - a).filter(slots => (spare -= slots) >= 0).length
}

export function takeInventory(oldestFirst: readonly StoredObject[], peers: readonly PeerInfo[]): Inventory {
  const memberOf = memberMap(peers)
  const inventory: Inventory = {
    objects: oldestFirst.toReversed(),
    byId: new Map(),
    counts: { healthy: 0, degraded: 0, lost: 0 },
    bytes: 0,
    survives: Infinity,
    slotsByPeer: new Map()
  }
  for (const object of oldestFirst) {
    inventory.byId.set(object.id, object)
    inventory.counts[object.health]++
    inventory.bytes += object.size
    inventory.survives = Math.min(inventory.survives, lossesSurvived(object, memberOf))
    for (const { peer } of object.slots) inventory.slotsByPeer.set(peer, (inventory.slotsByPeer.get(peer) ?? 0) + 1)
  }
  return inventory
}

function anyMembers(count: number): string {
  return count === 1 ? 'any one member' : `any ${count} members`
}

/** The answer to "are my files safe?". */
export function verdictOn({ objects, counts: { degraded, lost }, survives }: Inventory): Verdict {
  if (objects.length === 0) {
    return {
      tone: 'quiet',
      headline: 'Nothing stored yet.',
      detail:
        'What you store is encrypted here, then woven across the disks of other members, ' +
        'so that it outlasts the loss of several.'
    }
  }
  if (lost > 0) {
    return {
      tone: 'bad',
      headline: `${plural(lost, 'object')} cannot be read right now.`,
      detail: 'Too few slots are within reach. Holders that are only offline bring their slots back when they return.'
    }
  }
  if (degraded === 0) {
    return survives === 0
      ? {
          tone: 'warn',
          headline: 'Your files have no safety margin.',
          detail:
            'Every slot is in place, but losing one member could lose data. ' +
            'Store them again once the swarm has more members.'
        }
      : {
          tone: 'good',
          headline: 'Your files are safe.',
          detail: `Every slot is in place. You could lose ${anyMembers(survives)} and still read everything.`
        }
  }
  const verb = degraded === 1 ? 'needs' : 'need'
  const short = `${formatCount(degraded)} of ${plural(objects.length, 'object')} ${verb} repair.`
  return survives === 0
    ? {
        tone: 'bad',
        headline: 'Your files are readable, but at risk.',
        detail: `${short} Losing one more member could put data out of reach.`
      }
    : {
        tone: 'warn',
        headline: 'Your files are safe, with less to spare.',
        detail: `${short} You could still lose ${anyMembers(survives)} and read everything.`
      }
}
