import type { ContentId } from '../../../protocols/format/content-id.ts'
import type { ReadContext } from '../../objects/read/context.ts'

export interface PackContext extends ReadContext {
  /** For a pack that was not found, and may be one of mine in the bin. Says whether it is worth trying again. */
  revivePack?: (id: ContentId, signal: AbortSignal) => Promise<boolean>
}

/** What reading a version works with. */
export interface VersionContext extends PackContext {
  /** Where vaults keep what can be made again. */
  cacheFolder: string
}
