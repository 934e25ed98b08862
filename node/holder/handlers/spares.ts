// Which replaced shares a holder keeps, so that neither a keeper's repairs nor a thief's can destroy an object.
//
// A keeper knows the tag key, so nothing that it writes can be told from garbage until the owner has checked it. A share
// that the owner wrote or confirmed therefore stays, as a spare, until the owner has confirmed the one that replaced it.
// The holder decides that from the manifest's signatures and the owner's own word, and a keeper can forge neither. So
// however many slots a keeper rewrites, the shares that the owner vouched for can still be read. Only a holder that is
// leaving keeps none.
//
// A thief can forge both, but what it has had replaced is in the bin, and comes back when its machine is retired. Any
// repair may then be built on its garbage, so all spares from before stay until the owner has checked their successors.
import { isFirstRecord, isFormerKeeper, wasRebuilt, type Manifest } from '../../../protocols/format/manifest.ts'
import type { Signed } from '../../../protocols/format/signed.ts'
import { shareIdOf, type SlotRecord } from '../../../protocols/format/slot-record.ts'
import { eraOf, eraStart } from '../../../protocols/format/warrant.ts'
import type { Roster } from '../../swarm/membership/roster.ts'
import type { ShareInfo } from '../disk/share-store.ts'
import type { HolderContext } from './holder-context.ts'

type SignedRecord = Signed<SlotRecord>

interface Spare {
  info: ShareInfo
  /** Nothing while its file cannot be read. */
  record?: SignedRecord
  successor: SignedRecord
}

function isByRetired(roster: Roster, record: SignedRecord): boolean {
  return roster.isByRetired(record, record.value.signer)
}

/** Whether the owner wrote a share. Of a retired machine's, only the first ones count. */
export function isOwnersWork(roster: Roster, manifest: Manifest, record: SignedRecord): boolean {
  if (isFirstRecord(manifest, record)) return true
  return record.value.signer === manifest.header.value.owner && !isByRetired(roster, record)
}

/** Whether a repair may be from before the owner's latest retirement. A keeper's shows that only by its grant. */
function predatesRetirement(
  roster: Roster,
  {
    header: {
      value: { owner }
    }
  }: Manifest,
  record: SignedRecord
): boolean {
  const era = roster.retirementsOf(owner).at(-1)?.value.era ?? 0
  const isEarlier = record.value.signer === owner ? eraOf(record) < era : record.value.epoch < eraStart(era)
  return isEarlier || isByRetired(roster, record)
}

/** The slot's record, if it is of a repair that the owner has not confirmed. */
function unconfirmedRepair(manifest: Manifest, { slot }: ShareInfo, confirmed: string[]): SignedRecord | undefined {
  const record = manifest.records.at(slot)
  return record === undefined || isFirstRecord(manifest, record) || confirmed.includes(shareIdOf(record))
    ? undefined
    : record
}

/** The superseded shares of an object that this holder must keep for now. */
export async function sparesToKeep(context: HolderContext, manifest: Manifest): Promise<ShareInfo[]> {
  const { holdings, roster, config } = context
  const superseded = holdings.supersededIn(manifest)
  if (superseded.length === 0) return []
  const confirmed = await holdings.confirmations.of(manifest.header.value)
  const spares: Spare[] = []
  for (const info of superseded) {
    const successor = unconfirmedRepair(manifest, info, confirmed)
    if (successor !== undefined) spares.push({ info, record: await holdings.store.readRecord(info), successor })
  }
  if (!config().holding) return spares.filter(({ successor }) => isByRetired(roster, successor)).map(({ info }) => info)
  const isEarlierRepair = (record?: SignedRecord): boolean =>
    record !== undefined && !isFirstRecord(manifest, record) && predatesRetirement(roster, manifest, record)
  const inDoubt = spares.filter(({ record, successor }) => isEarlierRepair(record) || isEarlierRepair(successor))
  const rest = manifest.grant === undefined ? [] : spares.filter(spare => !inDoubt.includes(spare))
  const vouchedFor = rest.filter(
    ({ info, record }) =>
      record === undefined || isOwnersWork(roster, manifest, record) || confirmed.includes(info.share)
  )
  // Of the others, a keeper may replace its own work, and the oldest of another's stays.
  const another = rest
    .filter(spare => !vouchedFor.includes(spare) && spare.record?.value.signer !== spare.successor.value.signer)
    .sort((a, b) => (a.record?.value.generation ?? 0) - (b.record?.value.generation ?? 0))
  return [...inDoubt, ...vouchedFor, ...another.slice(0, 1)].map(({ info }) => info)
}

/** The shares here that wait for a word from the owner: spares, and rebuilt ones. It never vouches for one on a keeper. */
export async function awaitingOwner({ holdings, roster }: HolderContext, manifest: Manifest): Promise<ShareInfo[]> {
  const { grant, header } = manifest
  if (!wasRebuilt(manifest)) return []
  const confirmed = await holdings.confirmations.of(header.value)
  return holdings.sharesOf(header.value).filter(info => {
    const record = unconfirmedRepair(manifest, info, confirmed)
    if (record === undefined) return false
    if (grant === undefined) return predatesRetirement(roster, manifest, record)
    return !grant.value.keepers.includes(record.value.member) && !isFormerKeeper(manifest, record.value.member)
  })
}
