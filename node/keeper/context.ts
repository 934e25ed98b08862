import { LRUCache } from 'lru-cache'
import type { KeyedLock } from '../base/keyed-lock.ts'
import { DAY_MS } from '../base/units.ts'
import type { WriteContext } from '../objects/write/store-object.ts'

/** What repairs work with. */
export interface KeeperContext extends WriteContext {
  /** Held, by object, while its placement or its keepers are being changed. */
  objectLocks: KeyedLock
  /** Members that have lately kept a repair waiting in vain. */
  stalledNewcomers: LRUCache<string, true>
}

export function stalledNewcomers(): KeeperContext['stalledNewcomers'] {
  return new LRUCache({ max: 1024, ttl: DAY_MS })
}
