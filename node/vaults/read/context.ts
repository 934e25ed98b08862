import type { ReadContext } from '../../objects/read/context.ts'

/** What reading a version works with. */
export interface VersionContext extends ReadContext {
  /** Where vaults keep what can be made again. */
  cacheFolder: string
}
