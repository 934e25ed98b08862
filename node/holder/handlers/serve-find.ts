import { MAX_SLOTS } from '../../../protocols/coding/code.ts'
import { provenLocator } from '../../../protocols/format/access-proof.ts'
import {
  compareManifests,
  encodeManifest,
  MAX_MANIFEST_BYTES,
  sameHeader,
  wasRebuilt,
  type Manifest
} from '../../../protocols/format/manifest.ts'
import type { Signed } from '../../../protocols/format/signed.ts'
import { shareIdOf, type SlotRecord } from '../../../protocols/format/slot-record.ts'
import { findAnswer, findRequest, MAX_FIND_ANSWERS, type FindAnswer } from '../../../protocols/wire/find.ts'
import { Refusal } from '../../../protocols/wire/protocol.ts'
import type { Handler } from '../../swarm/streams/transport.ts'
import type { HolderContext } from './holder-context.ts'
import { isOwnersWork } from './spares.ts'
import type { Holdings } from '../disk/holdings.ts'
import type { ShareInfo } from '../disk/share-store.ts'

/** The records of the shares that `manifest` no longer names, as many as fit in `roomBytes`. */
async function sparesAmong(
  holdings: Holdings,
  shares: readonly ShareInfo[],
  manifest: Manifest,
  roomBytes: number
): Promise<Array<Signed<SlotRecord>>> {
  const current = new Set(manifest.records.map(shareIdOf))
  const spares = []
  for (const info of shares.filter(({ share }) => !current.has(share)).slice(0, MAX_SLOTS)) {
    const record = await holdings.store.readRecord(info)
    if (record !== undefined && (roomBytes -= record.bytes.length) >= 0) spares.push(record)
  }
  return spares
}

/**
 * A keeper can heap shares on a holder, and they must not crowd out those that the owner wrote or confirmed. A retirement
 * voids both marks, and then only its age tells a rebuilt share from the thief's heap. So the oldest come next.
 */
async function worthNaming(
  { holdings, roster }: HolderContext,
  manifest: Manifest,
  confirmed: readonly string[]
): Promise<ShareInfo[]> {
  const key = manifest.header.value
  const sound = holdings.sharesOf(key).filter(info => !info.damaged)
  if (sound.length === 1) return sound
  const vouchedFor = []
  const arrivals: Array<{ info: ShareInfo; carried: Manifest }> = []
  const most = Math.max(...key.allocation)
  for (const info of sound) {
    const carried = await holdings.store.readCarried(info)
    if (carried !== undefined && sameHeader(carried, manifest)) arrivals.push({ info, carried })
    arrivals.sort((a, b) => compareManifests(a.carried, b.carried)).splice(most)
    const record = carried?.records[info.slot]
    if ((record !== undefined && isOwnersWork(roster, manifest, record)) || confirmed.includes(info.share))
      vouchedFor.push(info)
  }
  const oldest = arrivals.map(({ info }) => info)
  return [...new Set([...vouchedFor.slice(-MAX_SLOTS), ...oldest, ...sound.toReversed()])].slice(0, 2 * MAX_SLOTS)
}

async function* answersUnder(context: HolderContext, locator: string): AsyncGenerator<FindAnswer> {
  const { holdings } = context
  for (const owner of new Set(holdings.store.under(locator).map(info => info.owner))) {
    const manifest = await holdings.manifest({ locator, owner })
    if (manifest === undefined) continue
    const vouched = !wasRebuilt(manifest) ? [] : await holdings.confirmations.of({ locator, owner })
    const shares = await worthNaming(context, manifest, vouched)
    const confirmed = shares.map(info => info.share).filter(share => vouched.includes(share))
    const encoded = encodeManifest(manifest)
    const spares = await sparesAmong(holdings, shares, manifest, MAX_MANIFEST_BYTES - encoded.length)
    yield {
      manifest: encoded,
      shares: shares.map(info => info.share),
      spares: spares.length === 0 ? undefined : spares,
      confirmed: confirmed.length === 0 ? undefined : confirmed
    }
  }
  for await (const key of holdings.tombstones.under(locator)) {
    const tombstone = await holdings.tombstone(key)
    if (tombstone !== undefined) yield { tombstone }
  }
}

export function serveFind(context: HolderContext): Handler {
  return async (channel, caller) => {
    const locator = provenLocator((await channel.receive(findRequest)).proof, caller.peer)
    if (locator === undefined) throw new Refusal('not-allowed')
    await context.holdings.requireAvailable()
    let sent = 0
    for await (const each of answersUnder(context, locator)) {
      await channel.send(findAnswer, each)
      if (++sent === MAX_FIND_ANSWERS) return
    }
  }
}
