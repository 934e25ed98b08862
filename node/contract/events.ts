import type { Condition, ObjectRef, RepairPath, Standing } from './results.ts'

/** Something that a peer has done or learnt. Later versions may add types. */
export type Happening =
  | { type: 'peer'; peer: string; online: boolean }
  | { type: 'standing'; member: string; standing: Standing; reasons: string[] }
  | { type: 'stored'; id: string; name: string; size: number }
  | { type: 'backup'; vault: string; outcome: 'stored' | 'unchanged' | 'failed'; id?: string; problem?: string }
  /** `removed` is how many versions. */
  | { type: 'pruned'; vault: string; removed: number }
  | { type: 'widened'; id: string; slots: number }
  | ({ type: 'keeper-caught'; member: string } & ObjectRef)
  | { type: 'removed' | 'restored'; id: string }
  | { type: 'lie'; locator: string; peer: string; kind: 'read' | 'audit' | 'repair' }
  | ({ type: 'audited' } & Condition & ObjectRef)
  | ({ type: 'repairing'; slots: number[] } & ObjectRef)
  | ({ type: 'repaired'; slot: number; peer: string; path: RepairPath } & ObjectRef)
  | ({ type: 'repair-failed'; slots: number[]; reason: string } & ObjectRef)

/** `at` is in milliseconds since 1970. */
export type PeerEvent = Happening & { at: number }
