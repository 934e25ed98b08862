import { PassThrough } from 'node:stream'
import type { ChunkLocation } from '../../../protocols/vault/tree.ts'
import { ignore } from '../../base/environment.ts'
import { MINUTE_MS } from '../../base/units.ts'
import { expectedShareBytes } from '../../objects/place/first-holders.ts'
import { fitted, type Placement } from '../../objects/place/placement.ts'
import type { WriteContext } from '../../objects/write/store-object.ts'
import type { VaultObject } from '../state/vault-objects.ts'
import { NAME_BYTES } from './chunk-index.ts'
import { storeVaultObject } from './store-vault-object.ts'

const FULL_PACK_BYTES = 256 * 1024 * 1024
const LEAST_LIMIT_BYTES = 64 * 1024
/** What an interruption costs on a slow line. */
const FULL_PACK_MS = MINUTE_MS
const FULL_PACK_CHUNKS = 100_000
const BUFFER_BYTES = 2 * 1024 * 1024
/** A chunk's name and its length. */
const ROW_BYTES = NAME_BYTES + 4

export interface PackTerms {
  vaultId: string
  place: () => Promise<Placement>
  nextNumber: () => number
  /** If it is known: more than all the chunks together. Holders then reserve no more. */
  mostBytes?: number
  /** `contents` can be read by `chunksIn`. */
  onStored: (number: number, object: VaultObject, contents: Uint8Array) => Promise<void>
}

interface OpenPack {
  number: number
  stream: PassThrough
  stored: Promise<{ object: VaultObject }>
  contents: Buffer
  chunks: number
  bytes: number
  limit: number
  closesAt: number
}

export function* chunksIn(contents: Buffer, pack: number): Generator<[name: Uint8Array, location: ChunkLocation]> {
  for (let at = 0, offset = 0; at < contents.length; at += ROW_BYTES) {
    const length = contents.readUInt32BE(at + NAME_BYTES)
    yield [contents.subarray(at, at + NAME_BYTES), { pack, offset, length }]
    offset += length
  }
}

/** No pack takes more than half the room of the least roomy holder that it needs, so small disks fill evenly. */
function limitFor({ code, allocation, candidates }: Placement): number {
  const rooms = candidates.map(candidate => candidate.freeBytes).sort((a, b) => b - a)
  const room = (rooms.at(allocation.length - 1) ?? 0) / Math.max(...allocation)
  let limit = FULL_PACK_BYTES
  while (limit > LEAST_LIMIT_BYTES && 2 * expectedShareBytes(code, limit) > room) limit /= 2
  return limit
}

/** Streams sealed chunks into packs, each of which is placed afresh. */
export class PackWriter {
  readonly #context: WriteContext
  readonly #terms: PackTerms
  #open?: OpenPack

  constructor(context: WriteContext, terms: PackTerms) {
    this.#context = context
    this.#terms = terms
  }

  /** The chunk is safe only once its pack is closed. */
  async add(key: Uint8Array, sealed: Uint8Array): Promise<ChunkLocation> {
    if (this.#open !== undefined && this.#open.bytes + sealed.length > this.#open.limit) await this.close()
    await this.closeIfDue()
    const pack = (this.#open ??= await this.#begin(sealed.length))
    const location = { pack: pack.number, offset: pack.bytes, length: sealed.length }
    pack.contents.set(key.subarray(0, NAME_BYTES), pack.chunks * ROW_BYTES)
    pack.contents.writeUInt32BE(sealed.length, pack.chunks * ROW_BYTES + NAME_BYTES)
    pack.chunks++
    pack.bytes += sealed.length
    if (!pack.stream.write(sealed)) await roomIn(pack)
    return location
  }

  async closeIfDue(): Promise<void> {
    const pack = this.#open
    if (pack !== undefined && (pack.chunks === FULL_PACK_CHUNKS || performance.now() >= pack.closesAt))
      await this.close()
  }

  async close(): Promise<void> {
    const pack = this.#open
    if (pack === undefined) return
    pack.stream.end()
    const { object } = await pack.stored
    this.#open = undefined
    await this.#terms.onStored(pack.number, object, pack.contents.subarray(0, pack.chunks * ROW_BYTES))
  }

  /** The holders forget what they have had of the open pack. */
  async abandon(): Promise<void> {
    this.#open?.stream.destroy(new Error('the pack was given up'))
    await this.#open?.stored.catch(ignore)
    this.#open = undefined
  }

  async #begin(firstBytes: number): Promise<OpenPack> {
    const { mostBytes = Infinity } = this.#terms
    // A member that is all but full would otherwise keep every pack tiny.
    const leastBytes = Math.max(firstBytes, Math.min(mostBytes, LEAST_LIMIT_BYTES))
    const placement = fitted(await this.#terms.place(), leastBytes)
    const limit = Math.max(firstBytes, Math.min(mostBytes, limitFor(placement)))
    // Most packs stay far below their limit. If each reserved it, a few backups at once would seem to fill a holder.
    const reservedBytes = mostBytes === Infinity ? firstBytes : limit
    const stream = new PassThrough({ highWaterMark: BUFFER_BYTES }).on('error', ignore)
    const note = { v: 1, id: this.#terms.vaultId, kind: 'pack' } as const
    const stored = storeVaultObject(this.#context, placement, { note, size: limit, reservedBytes, content: stream })
    // Whoever waits for room is woken, and learns the cause.
    stored.catch(() => stream.destroy())
    const contents = Buffer.allocUnsafe(FULL_PACK_CHUNKS * ROW_BYTES)
    return {
      number: this.#terms.nextNumber(),
      stream,
      stored,
      contents,
      chunks: 0,
      bytes: 0,
      limit,
      closesAt: performance.now() + FULL_PACK_MS
    }
  }
}

async function roomIn({ stream, stored }: OpenPack): Promise<void> {
  if (!stream.destroyed) {
    await new Promise<void>(resolve => {
      const wake = (): void => {
        stream.off('drain', wake).off('close', wake)
        resolve()
      }
      stream.on('drain', wake).on('close', wake)
    })
  }
  if (stream.destroyed) await stored
}
