import type { MemberKeys } from '../../../protocols/format/keys.ts'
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
  config: () => Config
  emit: (happening: Happening) => void
}
