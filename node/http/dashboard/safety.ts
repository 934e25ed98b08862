// How the peer's verdict looks on the page. Nothing is judged here.
import type { ObjectStatus, OverallVerdict, Remedy, SafetyFields, StoredObject } from '../../contract/results.ts'
import type { VaultInfo } from '../../contract/vault-results.ts'
import { plural } from './text.ts'

/** Worked out once for each listing, since there may be thousands of objects. */
export interface Inventory {
  /** Newest first. */
  objects: StoredObject[]
  byId: Map<string, StoredObject>
  /** Of the objects alone. */
  bytes: number
  holders: Set<string>
  vaults: VaultInfo[]
}

export type Tone = 'quiet' | 'good' | 'warn' | 'bad'

export interface Verdict {
  tone: Tone
  headline: string
  detail: string
  /** The one thing to do about it. */
  remedy?: Remedy
}

export function slotsInPlace({ slots }: ObjectStatus): number {
  return slots.filter(({ outcome }) => outcome === 'ok').length
}

export function takeInventory(oldestFirst: readonly StoredObject[], vaults: VaultInfo[]): Inventory {
  const objects = oldestFirst.toReversed()
  return {
    objects,
    byId: new Map(objects.map(object => [object.id, object])),
    bytes: objects.reduce((sum, { size }) => sum + size, 0),
    holders: new Set(objects.flatMap(({ slots }) => slots.map(({ peer }) => peer))),
    vaults
  }
}

function toneOf({ health, risk }: Pick<OverallVerdict, 'health' | 'risk'>): Tone {
  if (health === undefined) return 'quiet'
  if (risk === undefined) return health === 'healthy' ? 'good' : 'warn'
  return health === 'healthy' ? 'warn' : 'bad'
}

const RISKS = {
  lost: { word: 'Lost', margin: 'too little is left' },
  banned: { word: 'At risk', margin: 'needs a banned member' },
  unreachable: { word: 'Unreachable', margin: 'too few holders answer' },
  'this-machine': { word: 'At risk', margin: 'needs this machine' },
  'no-margin': { word: 'At risk', margin: 'can lose nobody' }
}

/** For the row of one object or vault. */
export function conditionOf(fields: SafetyFields): { tone: Tone; word: string; margin: string } {
  const { health, risk, survives } = fields
  const safe = {
    word: health === 'healthy' ? 'Safe' : 'Needs repair',
    margin: `can lose ${plural(survives, 'member')}`
  }
  return { tone: toneOf(fields), ...(risk === undefined ? safe : RISKS[risk]) }
}

export function headlineOf(verdict: OverallVerdict): Verdict {
  const { headline, detail, advice, remedy } = verdict
  // A repair has its button.
  const words = advice === undefined || remedy === 'repair' ? detail : `${detail} ${advice}`
  return { tone: verdict.state === 'attention' ? 'warn' : toneOf(verdict), headline, detail: words, remedy }
}
