import { fromHex } from '../../../protocols/format/bytes.ts'
import type { CodeFlags } from '../../../protocols/format/vault-note.ts'
import { sealChunk } from '../../../protocols/vault/chunk.ts'
import type { ChunkRef, ChunkLocation } from '../../../protocols/vault/tree.ts'
import type { PackRow } from '../../../protocols/vault/version.ts'
import { choosePlacement, type Placement } from '../../objects/write/store-object.ts'
import type { VaultCache } from '../state/cache.ts'
import type { VaultContext } from '../state/context.ts'
import type { VaultObject } from '../state/vault-objects.ts'
import type { Vault } from '../state/vault.ts'
import { ChunkIndex } from './chunk-index.ts'
import { PackWriter } from './pack-writer.ts'

export type PreparedChunk = { key: Uint8Array } & ({ sealed: Uint8Array } | { known: ChunkRef })

/** Spelled out, since a spread takes many times as long and this is done for every file. */
function refAt({ pack, offset, length }: ChunkLocation, key: Uint8Array): ChunkRef {
  return { pack, offset, length, key }
}

/** A version that is being written: the packs that it may rely on, and those that it is filling. */
export class VersionBuilder {
  readonly context: VaultContext
  readonly vault: Vault
  readonly cache: VaultCache
  readonly index = new ChunkIndex()
  /** By number. */
  readonly packs = new Map<number, VaultObject>()
  /** By number: packs that it takes over from a version or a journal, whatever the catalogue knows of them. */
  readonly named = new Map<number, PackRow>()
  /** Pages have packs of their own, so that a listing fetches no file data. */
  readonly writers: Record<'data' | 'pages', PackWriter>
  /** Sealed bytes of the chunks that were not there before. */
  newBytes = 0
  readonly #flags: CodeFlags
  readonly #onStored: (bytes: number) => void
  #highestNumber = 0

  /** `onStored` is told of all that is added on the holders. */
  constructor(context: VaultContext, vault: Vault, cache: VaultCache, onStored: (bytes: number) => void) {
    this.context = context
    this.vault = vault
    this.cache = cache
    this.#flags = vault.settings.flags
    this.#onStored = onStored
    const terms = {
      vaultId: vault.id,
      place: () => this.place(),
      nextNumber: () => this.nextNumber(),
      onStored: (number: number, object: VaultObject, contents: Uint8Array) => this.#notePack(number, object, contents)
    }
    this.writers = { data: new PackWriter(context, terms), pages: new PackWriter(context, terms) }
  }

  async place(size: number = 0): Promise<Placement> {
    return await choosePlacement(this.context, this.#flags, size)
  }

  /** A number that no pack of this builder has had, and that is above `taken`. */
  nextNumber(taken: number = 0): number {
    this.#highestNumber = Math.max(this.#highestNumber, taken) + 1
    return this.#highestNumber
  }

  refOf(key: Uint8Array): ChunkRef | undefined {
    const place = this.index.get(key)
    return place && refAt(place, key)
  }

  /** The slow part of storing a chunk, which may run for several at once. */
  async prepare(plain: Uint8Array): Promise<PreparedChunk> {
    const key = this.vault.keys.chunkKey(plain)
    const known = this.refOf(key)
    return known === undefined ? { key, sealed: await sealChunk(key, plain, this.context.random) } : { key, known }
  }

  /** Stores a chunk, unless the vault has it. */
  async store(chunk: PreparedChunk): Promise<ChunkRef> {
    if ('known' in chunk) return chunk.known
    const known = this.refOf(chunk.key)
    if (known !== undefined) return known
    this.newBytes += chunk.sealed.length
    return await this.addSealed('data', chunk.key, chunk.sealed)
  }

  async addSealed(kind: keyof VersionBuilder['writers'], key: Uint8Array, sealed: Uint8Array): Promise<ChunkRef> {
    const place = await this.writers[kind].add(key, sealed)
    this.index.set(key, place)
    return refAt(place, key)
  }

  countStored(object: VaultObject): void {
    this.#onStored(object.storedBytes)
  }

  async abandon(): Promise<void> {
    await Promise.all(Object.values(this.writers).map(writer => writer.abandon()))
  }

  /** On the disk at once: a later run reuses the pack, and a prune spares it. */
  async #notePack(number: number, object: VaultObject, contents: Uint8Array): Promise<void> {
    this.packs.set(number, object)
    this.countStored(object)
    await this.cache.put('packs', fromHex(object.locator), contents)
    await this.cache.flush(true)
  }
}
