import type { Health, ObjectStatus, StoredObject } from '../../contract/results.ts'
import type { VaultInfo } from '../../contract/vault-results.ts'
import { listed, plural, quoted } from './text.ts'

export interface Condition {
  health: Health
  /** How many more members it can lose. */
  survives: number
}

/** All that the verdict needs to know of an object or a vault. */
interface Kept extends Condition {
  name: string
}

/** Worked out once for each listing, since there may be thousands of objects. */
export interface Inventory {
  /** Newest first. */
  objects: StoredObject[]
  byId: Map<string, StoredObject>
  /** Of the objects alone. */
  bytes: number
  holders: Set<string>
  vaults: VaultInfo[]
  /** Vaults and objects together, the weakest first. */
  kept: Kept[]
  /** How many of my objects cannot spare a member, those that only earlier backups need included. */
  atRisk: number
}

export type Tone = 'quiet' | 'good' | 'warn' | 'bad'

export interface Verdict {
  tone: Tone
  headline: string
  detail: string
  /** The one thing to do about it. */
  remedy?: 'repair' | 'look-again' | 'invite'
}

export function slotsInPlace({ slots }: ObjectStatus): number {
  return slots.filter(({ outcome }) => outcome === 'ok').length
}

export function takeInventory(
  oldestFirst: readonly StoredObject[],
  vaults: VaultInfo[],
  atRisk: number = 0
): Inventory {
  const objects = oldestFirst.toReversed()
  return {
    objects,
    byId: new Map(objects.map(object => [object.id, object])),
    bytes: objects.reduce((sum, { size }) => sum + size, 0),
    holders: new Set(objects.flatMap(({ slots }) => slots.map(({ peer }) => peer))),
    vaults,
    atRisk,
    // A vault whose first backup has not ended has nothing to lose.
    kept: [...vaults.filter(({ versions }) => versions > 0), ...objects].sort((a, b) => a.survives - b.survives)
  }
}

/** The verdict on one object or vault, for its row. */
export function conditionOf({ health, survives }: Condition): { tone: Tone; word: string; margin: string } {
  if (health === 'lost') return { tone: 'bad', word: 'Unreadable', margin: 'too few holders' }
  if (survives === 0) return { tone: health === 'healthy' ? 'warn' : 'bad', word: 'At risk', margin: 'can lose nobody' }
  const margin = `can lose ${plural(survives, 'member')}`
  return health === 'healthy' ? { tone: 'good', word: 'Safe', margin } : { tone: 'warn', word: 'Needs repair', margin }
}

function anyMembers(count: number): string {
  return count === 1 ? 'any one member' : `any ${count} members`
}

function namesOf(kept: readonly Kept[]): string {
  return listed(kept.map(({ name }) => quoted(name)))
}

/** The answer to "are my files safe?". `away` names the members that hold some of them and are offline. */
export function verdictOn({ kept, vaults, atRisk }: Inventory, away: readonly string[]): Verdict {
  if (kept.length === 0) {
    return {
      tone: 'quiet',
      headline: 'Nothing stored yet.',
      detail:
        'What you store is encrypted here, then woven across the disks of other members, ' +
        'so that it outlasts the loss of several.'
    }
  }
  const lost = kept.filter(({ health }) => health === 'lost')
  const degraded = kept.filter(({ health }) => health === 'degraded')
  const marginless = kept.filter(({ survives }) => survives === 0)
  const cause = away.length === 0 ? '' : `${listed(away)} ${away.length === 1 ? 'is' : 'are'} offline. `
  const margin = anyMembers(kept[0].survives)

  if (lost.length > 0) {
    return {
      tone: 'bad',
      headline: 'Some files cannot be read right now.',
      detail:
        `${cause}Too little of ${namesOf(lost)} is within reach. ` +
        'Members that are only offline bring their part back when they return.',
      remedy: degraded.length > 0 ? 'repair' : 'look-again'
    }
  }
  if (marginless.some(({ health }) => health === 'degraded')) {
    return {
      tone: 'bad',
      headline: 'Your files are readable, but at risk.',
      detail: `${cause}Losing one more member could put ${namesOf(marginless)} out of reach.`,
      remedy: 'repair'
    }
  }
  if (marginless.length > 0) {
    return {
      tone: 'warn',
      headline: 'Your files have no safety margin.',
      detail: `Losing one member could lose ${namesOf(marginless)}. A margin takes more members to spread over.`,
      remedy: degraded.length > 0 ? 'repair' : 'invite'
    }
  }
  if (degraded.length > 0) {
    const need = degraded.length === 1 ? 'needs' : 'need'
    return {
      tone: 'warn',
      headline: 'Your files are safe, with less to spare.',
      detail: `${cause}${namesOf(degraded)} ${need} repair. ` + `You could still lose ${margin} and read everything.`,
      remedy: 'repair'
    }
  }
  // A vault's health is that of its latest backup.
  if (atRisk > 0 && vaults.some(({ versions }) => versions > 1)) {
    return {
      tone: 'warn',
      headline: 'Some earlier backups are at risk.',
      detail: `${cause}The latest are safe, but ${plural(atRisk, 'part')} of earlier ones cannot spare a single member.`,
      remedy: 'repair'
    }
  }
  return {
    tone: 'good',
    headline: 'Your files are safe.',
    detail: `You could lose ${margin} and still read everything.`
  }
}
