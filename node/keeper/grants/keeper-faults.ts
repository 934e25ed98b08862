// What is wrong with rebuilt shares, and whose doing that is.
import { deficientAmong } from '../../../protocols/coding/any-k.ts'
import { Basis } from '../../../protocols/coding/basis.ts'
import { eraOfManifest, isFormerKeeper, type Manifest } from '../../../protocols/format/manifest.ts'
import { ABSURD_GENERATION, shareIdOf, type SlotRecord } from '../../../protocols/format/slot-record.ts'
import { eraOf } from '../../../protocols/format/warrant.ts'
import { blame } from '../../objects/catalogue/blame.ts'
import { refOf } from '../../objects/catalogue/summary.ts'
import type { MemberContext } from '../../objects/catalogue/context.ts'
import { withObservations, type Observation } from '../../objects/catalogue/findings.ts'
import type { KeptObject } from '../../objects/catalogue/kept-object.ts'
import type { CatalogueEntry } from '../../objects/catalogue/entry.ts'
import type { Judgement } from '../audit/judge-rebuilt.ts'

/**
 * `useless`: no honest repair leaves such a record, or such rows. `deficient`: its rows clash with others, as those of
 * two honest repairs can.
 */
export type Fault = Exclude<Judgement, 'right'> | 'useless' | 'deficient'

/** It would block the next repair, or hide that one peer has many slots. */
export function isAbsurd({ network }: MemberContext, { generation, peer, member }: SlotRecord): boolean {
  return generation > ABSURD_GENERATION || (network.roster.peer(peer)?.member ?? member) !== member
}

export function faultsOfRows(
  { random }: MemberContext,
  object: KeptObject,
  settled: number[],
  open: number[]
): Map<number, Fault> {
  const { code } = object.layout
  const rows = object.rowsOf([...settled, ...open])
  const rankOf = (...slots: number[]): number =>
    new Basis(code.field).addAll(slots.flatMap(slot => rows.get(slot) ?? [])).rank
  const isUseless = (slot: number): boolean =>
    code.spec.name !== 'rlnc' ||
    rankOf(slot) < Math.min(code.spec.alpha, code.sourceRows) ||
    [...rows.keys()].some(
      other => other !== slot && rankOf(other) < code.sourceRows && rankOf(other, slot) === rankOf(other)
    )
  const faulty = [...open.filter(slot => !rows.has(slot)), ...deficientAmong(code, rows, random)]
  return new Map(
    faulty.filter(slot => open.includes(slot)).map(slot => [slot, isUseless(slot) ? 'useless' : 'deficient'])
  )
}

/** The keepers who are shown to have spoilt shares. */
function culprits({ header, grant, records }: Manifest, faults: ReadonlyMap<number, Fault>): Set<string> {
  const { keepers = [], former = [] } = grant?.value ?? {}
  const { n, k } = header.value.shape.code
  const sole = keepers.length === 1 && former.length === 0 ? keepers[0] : undefined
  // A retired machine may have given the tag key to anyone.
  const hasLeaked = eraOfManifest({ header, grant }) > eraOf(header)
  const found = new Set<string | undefined>()
  for (const [slot, fault] of faults) {
    const { signer, member } = records[slot].value
    const garbled = [...faults].filter(([other, each]) => each === 'garbled' && records[other].value.signer === signer)
    // A holder can garble its own share, but no more than n − k of them are dishonest.
    if (fault === 'useless' || (fault === 'garbled' && garbled.length > n - k)) found.add(signer)
    // Only one who has had the tag key can forge: the holder, the writer, or one who helped me.
    if (fault === 'forged' && !hasLeaked)
      found.add([member, signer].find(each => [...keepers, ...former].includes(each)) ?? sole)
  }
  return new Set(keepers.filter(member => found.has(member)))
}

/** Marks the spoilt shares, and leaves orders to dismiss the keepers at fault. */
export async function noteFaults(
  context: MemberContext,
  entry: CatalogueEntry,
  faults: ReadonlyMap<number, Fault>
): Promise<void> {
  const { catalogue, log, now } = context
  const { manifest } = entry
  const key = manifest.header.value
  const caught = culprits(manifest, faults)
  for (const member of caught) {
    await catalogue.refusedKeepers.put(member, 'caught')
    log.warn({ locator: key.locator, member }, 'a keeper has spoilt shares, and is dismissed')
    context.emit({ type: 'keeper-caught', ...refOf(entry), member })
  }
  const dismissals = [...caught].map(member => ({ member, keeps: false }))
  const since = Math.floor(now())
  const spoilt: Observation[] = []
  for (const [slot, fault] of faults) {
    const { value: record } = manifest.records[slot]
    const isWriterTrusted =
      !caught.has(record.signer) &&
      !isFormerKeeper(manifest, record.signer) &&
      !context.network.roster.isByRetired(manifest.records[slot], record.signer)
    const isHoldersFault = fault === 'garbled' && isWriterTrusted
    if (isHoldersFault) blame(context, key, { record, kind: 'audit' })
    else spoilt.push({ share: shareIdOf(manifest.records[slot]), source: 'owner', outcome: 'lost', since })
  }
  const change = (before: CatalogueEntry): CatalogueEntry => ({
    ...withObservations(before, spoilt),
    keeperOrders:
      dismissals.length === 0
        ? before.keeperOrders
        : [...(before.keeperOrders?.filter(({ member }) => !caught.has(member)) ?? []), ...dismissals]
  })
  await catalogue.update(key, change, true)
}

/** A machine that has now been retired had the tag keys, so it may have framed the keepers that were caught before. */
export async function forgiveKeepers({
  catalogue: { refusedKeepers }
}: Pick<MemberContext, 'catalogue'>): Promise<void> {
  for await (const [member, reason] of refusedKeepers.entries())
    if (reason === 'caught') await refusedKeepers.delete(member)
}
