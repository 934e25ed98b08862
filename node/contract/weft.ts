import type { Entry } from '../../protocols/format/entry.ts'
import type { Cancellable, Download, GetOptions, PutOptions, PutResult, Source } from './content.ts'
import type { PeerEvent } from './events.ts'
import type { AuditOptions, AuditResult, Departure, KeeperChange, KeeperList, ObjectStatus, PeerInfo, PeerStatus, Removal, RepairOptions, RepairResult, StoredObject } from './results.ts'

/** What a peer can be asked, in this process or through its control API. Every failure is a `WeftError`. */
export interface Weft {
  /** Resolves only when every slot is on its holder's disk. */
  put: (content: Uint8Array | AsyncIterable<Uint8Array> | Source, options?: PutOptions) => Promise<PutResult>
  /** `reference` is a content ID, or one followed by `/` and a path within it. */
  get: (reference: string, options?: GetOptions) => Promise<Download>
  /** The entries in a stored folder, or the one entry that `reference` names. */
  entries: (reference: string, options?: Cancellable & { recursive?: boolean }) => Promise<Entry[]>
  /** My objects, with their health as their holders give it now. */
  list: (options?: Cancellable) => Promise<StoredObject[]>
  remove: (id: string, options?: Cancellable) => Promise<Removal>
  objectStatus: (id: string, options?: Cancellable) => Promise<ObjectStatus>
  /** Challenges the holders of one object, or of all that this peer owns or keeps. */
  audit: (id?: string, options?: AuditOptions & Cancellable) => Promise<AuditResult>
  /** Audits, then rebuilds. A slot that cannot be rebuilt is listed in the result, and is not an error. */
  repair: (id?: string, options?: RepairOptions & Cancellable) => Promise<RepairResult>
  /** With no ID, for all my objects, those stored later too. */
  addKeeper: (who: string, id?: string, options?: Cancellable) => Promise<KeeperChange>
  removeKeeper: (who: string, id?: string, options?: Cancellable) => Promise<KeeperChange>
  keepers: () => Promise<KeeperList>
  /** Stops taking shares, and waits while their keepers move those that are here. */
  leave: (options?: Cancellable) => Promise<Departure>
  /** What happens from this call on, or with `recent` from a little earlier. It ends when `signal` aborts or the peer stops. */
  events: (options?: Cancellable & { recent?: boolean }) => AsyncIterable<PeerEvent>
  status: () => Promise<PeerStatus>
  peers: () => Promise<PeerInfo[]>
  /** Sets aside, on this peer only, all that is known so far against a peer's member. */
  pardon: (who: string) => Promise<void>
  invite: (options?: { reader?: boolean }) => Promise<string>
  /** `who` is a member key, a peer ID or an invite. */
  revoke: (who: string) => Promise<void>
  /** Makes a member a steward too. */
  appoint: (who: string) => Promise<void>
  /** Reads config.json again. */
  reload: () => Promise<void>
}

export const WEFT_METHODS = [
  'put', 'get', 'entries', 'list', 'remove', 'objectStatus', 'audit', 'repair', 'addKeeper', 'removeKeeper', 'keepers', 'leave',
  'events', 'status', 'peers', 'pardon', 'invite', 'revoke', 'appoint', 'reload'
] as const satisfies ReadonlyArray<keyof Weft>
