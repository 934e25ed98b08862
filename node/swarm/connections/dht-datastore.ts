import { MemoryDatastore } from 'datastore-core'
import { Key, type KeyQuery, type Pair, type Query } from 'interface-datastore'

const MAX_DHT_RECORDS = 200_000
const PROVIDERS_PER_LOCATOR = 128
const PROVIDER_PREFIX = '/dht/provider/'

function parentOf(key: string): string {
  return key.slice(0, key.lastIndexOf('/'))
}

/**
 * libp2p's memory. Provider records are filed by locator, so that a lookup reads only its own, and the
 * oldest make way when there are too many. They need no disk: holders announce again after a restart.
 */
export class DhtDatastore extends MemoryDatastore {
  /** By locator, then by the rest of the key. The values are a few bytes each, and take least room as text. */
  readonly #providers = new Map<string, Map<string, string>>()
  #records = 0

  override put(key: Key, value: Uint8Array): Key | Promise<Key> {
    const name = key.toString()
    // Weft keeps no other kind of record in the DHT.
    if (!name.startsWith(PROVIDER_PREFIX)) return name.startsWith('/dht/') ? key : super.put(key, value)
    const locator = parentOf(name)
    const providers = this.#providers.get(locator) ?? new Map<string, string>()
    this.#forget(locator)
    if (providers.size < PROVIDERS_PER_LOCATOR || providers.has(name.slice(locator.length)))
      providers.set(name.slice(locator.length), Buffer.from(value).toString('hex'))
    this.#providers.set(locator, providers)
    this.#records += providers.size
    for (const oldest of this.#providers.keys()) {
      if (this.#records <= MAX_DHT_RECORDS) break
      this.#forget(oldest)
    }
    return key
  }

  override delete(key: Key): void | Promise<void> {
    const locator = parentOf(key.toString())
    const providers = this.#providers.get(locator)
    if (providers?.delete(key.toString().slice(locator.length)) === true) this.#records--
    if (providers?.size === 0) this.#providers.delete(locator)
    return super.delete(key)
  }

  override *_all(query: Query): Generator<Pair> {
    const prefix = query.prefix ?? ''
    if (!prefix.startsWith('/dht/')) {
      yield* super._all(query) as Generator<Pair>
      return
    }
    for (const locator of prefix.length > PROVIDER_PREFIX.length ? [prefix] : this.#providers.keys()) {
      for (const [rest, value] of this.#providers.get(locator) ?? [])
        yield { key: new Key(locator + rest), value: Buffer.from(value, 'hex') }
    }
  }

  override *_allKeys(query: KeyQuery): Generator<Key> {
    for (const { key } of this._all({ prefix: query.prefix })) yield key
  }

  #forget(locator: string): void {
    this.#records -= this.#providers.get(locator)?.size ?? 0
    this.#providers.delete(locator)
  }
}
