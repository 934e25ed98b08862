import { holdersOf, type Manifest } from '../../../protocols/format/manifest.ts'
import { exchange, type Exchanged } from '../../swarm/services/exchange.ts'
import type { CatalogueContext } from './context.ts'
import { spreadDeletion } from './deletion.ts'
import type { Round } from '../../swarm/streams/transport.ts'

/** A retired machine's tombstone orders nothing, but an object that too many of its holders have binned is in the bin. */
function isEndedBy({ manifest, voided }: Exchanged): boolean {
  const { n, k } = manifest.header.value.shape.code
  return manifest.records.filter(({ value }) => voided.has(value.peer)).length > n - k
}

/**
 * Swaps news of a listed object with its holders, and with former ones that have yet to hear. Returns the newest
 * manifest, or nothing if the object is deleted.
 */
export async function publish(context: Round<CatalogueContext>, manifest: Manifest): Promise<Manifest | undefined> {
  const { catalogue, silent } = context
  const key = manifest.header.value
  for (let round = 1; ; round++) {
    const { unaware = [] } = (await catalogue.get(key)) ?? {}
    const exchanged = await exchange(context, context.network.roster, manifest, unaware)
    if (exchanged.tombstone !== undefined)
      return await spreadDeletion(context, exchanged.tombstone, [...holdersOf(exchanged.manifest), ...unaware]).then(
        () => undefined
      )
    const [voided] = exchanged.voided.values()
    if (voided !== undefined && isEndedBy(exchanged)) return await catalogue.bury(voided).then(() => undefined)
    const told = unaware.filter(peer => !silent.has(peer) && !holdersOf(exchanged.manifest).includes(peer))
    if (told.length > 0)
      await catalogue.update(key, before => ({
        ...before,
        unaware: before.unaware?.filter(peer => !told.includes(peer))
      }))
    const newest = await catalogue.learn(exchanged.manifest)
    // Another keeper's record may have displaced a holder that only this one knows of.
    if (round === 2 || holdersOf(manifest).every(peer => holdersOf(newest).includes(peer))) return newest
    manifest = newest
  }
}
