import { Layout } from '../../../protocols/format/layout.ts'
import type { Manifest } from '../../../protocols/format/manifest.ts'
import { WARRANT_BYTES } from '../../../protocols/format/warrant.ts'
import type { ShareInfo } from './share-store.ts'

/** Enough for a grant with every keeper, former keeper and share that it can name, for a revival, and for longer numbers. */
const GRANT_BYTES = 6 * 1024
/** A pairing of its own, and a line in the grant. Under secrecy, each member is offered one slot at most. */
const PAIR_BYTES = 320 + WARRANT_BYTES

/** The most that repairs and changes of keepers can make of the manifest that these shares came with. */
export function honestManifestBytes({ header }: Manifest, shares: readonly ShareInfo[], members: number): number {
  const { shareBytes, code } = new Layout(header.value.shape)
  const trailerBytes = shares.reduce((most, info) => Math.max(most, info.bytes - shareBytes), 0)
  return trailerBytes + GRANT_BYTES + code.spec.n * WARRANT_BYTES + (code.spec.secrecy > 0 ? members * PAIR_BYTES : 0)
}
