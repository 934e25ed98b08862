import type { ObjectKey } from '../../../protocols/format/header.ts'
import { shareNameOf } from '../../../protocols/format/manifest.ts'
import type { LieKind } from '../../../protocols/format/report.ts'
import type { SlotRecord } from '../../../protocols/format/slot-record.ts'
import type { Warrant } from '../../../protocols/format/warrant.ts'
import { ignore } from '../../base/environment.ts'
import type { CatalogueContext } from './context.ts'
import { withObservations } from './findings.ts'
import type { CatalogueEntry } from './entry.ts'

export interface Lie {
  record: SlotRecord
  kind: LieKind
  segment?: number
}

/**
 * For a share that fails its tags. Only if I signed its record do I know that the holder was given good data,
 * and only then is this a ban and a vote. A retired machine's word does not count as mine. Either way the slot will be
 * rebuilt elsewhere.
 */
export function blame(
  { accuse, me, catalogue, network, now, log }: CatalogueContext,
  { locator, owner, by: writer }: ObjectKey & { by?: Warrant },
  { record: { member, peer, slot, signer, by = writer }, kind, segment }: Lie
): void {
  const isRetired = by !== undefined && network.roster.isRetired({ member: signer, peer: by.value.peer })
  const vote = signer === me.member && !isRetired
  log.debug({ locator, slot, peer, kind, vote }, 'a share failed its tags')
  const since = now()
  const noteLie = (before: CatalogueEntry): CatalogueEntry =>
    before.manifest.records[slot].value.member === member
      ? withObservations(before, [{ ...shareNameOf(before.manifest, slot), source: 'blame', outcome: 'lied', since }])
      : before
  catalogue.update({ locator, owner }, noteLie).catch(ignore)
  accuse({ locator, owner, member, peer, slot, segment, kind, vote })
}
