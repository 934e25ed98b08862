import type { ObjectKey } from '../../../protocols/format/header.ts'
import type { Manifest } from '../../../protocols/format/manifest.ts'
import type { Accusation } from '../../../protocols/format/report.ts'
import type { SwarmContext } from '../../swarm/context.ts'

/** What a read works with. It has none of the member's keys. */
export interface ReadContext extends SwarmContext {
  /** Where my own objects were last known to be. */
  catalogue: { get: (key: ObjectKey) => Promise<{ manifest: Manifest } | undefined> }
  /** Reports a lie. The caller need not wait for the swarm to hear. */
  accuse: (accusation: Accusation) => void
}
