import { range } from '../../../protocols/coding/subsets.ts'
import { proveAccess } from '../../../protocols/format/access-proof.ts'
import type { Accusation } from '../../../protocols/format/report.ts'
import { shareIdOf } from '../../../protocols/format/slot-record.ts'
import { blame } from '../../objects/catalogue/blame.ts'
import type { CatalogueEntry } from '../../objects/catalogue/entry.ts'
import type { CatalogueContext } from '../../objects/catalogue/context.ts'
import { KeptObject } from '../../objects/catalogue/kept-object.ts'
import { ShareLink } from '../../objects/read/share-link.ts'
import { challengeShare } from '../../objects/catalogue/challenge-share.ts'

export async function checkShare(context: CatalogueContext, entry: CatalogueEntry, slot: number): Promise<void> {
  const { header, records } = entry.manifest
  if (entry.tagKey === undefined) return
  if ((await challengeShare(context, new KeptObject(entry), slot, 'sampled')) !== 'lied') return
  blame(context, header.value, { record: records[slot].value, kind: 'audit' })
}

/**
 * Reads the very piece that a report names, if it is of an object that I look after, and checks its tags.
 * To the holder this is a read like any other.
 */
export async function checkReportedPiece(context: CatalogueContext, accusation: Accusation): Promise<void> {
  const { slot, segment, member, owner } = accusation
  const entry = await context.catalogue.get(accusation)
  const record = entry?.manifest.records.at(slot)
  if (entry?.tagKey === undefined || record?.value.member !== member) return
  if (segment === undefined) return await checkShare(context, entry, slot)
  const object = new KeptObject(entry)
  const rows = object.rowsOf([slot]).get(slot)
  if (rows === undefined || segment >= object.layout.segments) return

  const link = new ShareLink(context, object.layout, record.value, rows, {
    proof: proveAccess(object.access, context.me.peer),
    owner,
    slot,
    share: shareIdOf(record)
  })
  const fragments = await link.fetch(segment, range(rows.length))
  link.cancel()
  if (
    typeof fragments === 'string' ||
    object.tagger.checkFragments(segment, object.layout.rowBytes(segment), rows, fragments).every(Boolean)
  )
    return
  blame(context, object.manifest.header.value, { record: record.value, kind: 'read', segment })
}
