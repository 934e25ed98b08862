import type { UserFiles } from '../../files/user-files.ts'
import type { KeeperContext } from '../../keeper/context.ts'
import type { Storage } from '../../repo/storage.ts'
import type { HeadBook } from '../../swarm/services/heads.ts'
import type { LinkBook } from '../../swarm/services/links.ts'
import type { VersionContext } from '../read/context.ts'
import type { LocalState } from './local-state.ts'

/** What an owner's work on its vaults needs. */
export interface VaultContext extends KeeperContext, Pick<VersionContext, 'cacheFolder' | 'revivePack'> {
  vaults: LocalState
  heads: HeadBook
  links: LinkBook
  storage: Storage
  userFiles: (signal: AbortSignal) => UserFiles
}
