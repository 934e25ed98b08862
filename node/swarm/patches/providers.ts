// The DHT offers no way to file a provider on another's word, so this reaches for its table.
import type { PeerId } from '@libp2p/interface'
import type { KadDHT } from '@libp2p/kad-dht'
import type { CID } from 'multiformats/cid'

interface WithProviders {
  providers: { addProvider: (key: CID, provider: PeerId) => Promise<void> }
}

export async function addProvider(dht: KadDHT, key: CID, provider: PeerId): Promise<void> {
  await (dht as unknown as WithProviders).providers.addProvider(key, provider)
}
