import type { KeyPair, MemberKeys } from '../../../protocols/format/keys.ts'
import type { Happening } from '../../contract/events.ts'
import type { Config } from '../../repo/config.ts'
import type { ReadContext } from '../read/context.ts'
import type { Catalogue } from './catalogue.ts'

/** For work that keeps the catalogue up to date, and signs nothing. */
export interface CatalogueContext extends ReadContext {
  catalogue: Catalogue
}

/** For work that is done in the member's name. */
export interface MemberContext extends CatalogueContext {
  keys: MemberKeys
  /** For what no machine may sign. It comes from the given recovery key or sheet, or else from this machine's copy. */
  memberKey: (given?: string) => Promise<KeyPair>
  config: () => Config
  emit: (happening: Happening) => void
}
