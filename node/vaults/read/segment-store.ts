import { randomUUID } from 'node:crypto'
import { mkdir, open, rm, type FileHandle } from 'node:fs/promises'
import { join } from 'node:path'
import { ignore } from '../../base/environment.ts'

const MEMORY_BYTES = 48 * 1024 * 1024
const SPILL_BYTES = 2 * 1024 * 1024 * 1024
const PLACE_BYTES = 4 * 1024 * 1024

/**
 * Holds segments that a read will come back to. What memory cannot take goes to a file without a name, and what that
 * cannot take is dropped, to be fetched again. Their chunks are still sealed.
 */
export class SegmentStore {
  readonly #folder: string
  /** Least recently used first. */
  readonly #inMemory = new Map<string, Uint8Array>()
  readonly #spilled = new Map<string, { position: number; length: number }>()
  readonly #freePlaces: number[] = []
  #bytes = 0
  #end = 0
  #file?: Promise<FileHandle>

  constructor(folder: string) {
    this.#folder = folder
  }

  has(name: string): boolean {
    return this.#inMemory.has(name) || this.#spilled.has(name)
  }

  async get(name: string): Promise<Uint8Array | undefined> {
    const kept = this.#inMemory.get(name)
    if (kept !== undefined) {
      this.#inMemory.delete(name)
      this.#inMemory.set(name, kept)
    }
    return kept ?? (await this.#readBack(name).catch(() => undefined))
  }

  /** `isNeededAgain` says which segments are worth a place on disk. */
  async add(name: string, segment: Uint8Array, isNeededAgain: (name: string) => boolean): Promise<void> {
    if (this.#inMemory.has(name)) return
    this.#inMemory.set(name, segment)
    this.#bytes += segment.length
    for (const [oldest, bytes] of this.#inMemory) {
      if (this.#bytes <= MEMORY_BYTES) return
      this.#inMemory.delete(oldest)
      this.#bytes -= bytes.length
      if (isNeededAgain(oldest) && !this.#spilled.has(oldest)) await this.#spill(oldest, bytes).catch(ignore)
    }
  }

  drop(name: string): void {
    this.#bytes -= this.#inMemory.get(name)?.length ?? 0
    this.#inMemory.delete(name)
    const place = this.#spilled.get(name)
    if (place !== undefined) this.#freePlaces.push(place.position)
    this.#spilled.delete(name)
  }

  close(): void {
    this.#end = SPILL_BYTES
    this.#file?.then(file => file.close()).catch(ignore)
  }

  async #spill(name: string, segment: Uint8Array): Promise<void> {
    if (this.#freePlaces.length === 0 && this.#end >= SPILL_BYTES) return
    const position = this.#freePlaces.pop() ?? (this.#end += PLACE_BYTES) - PLACE_BYTES
    const file = await (this.#file ??= this.#create())
    const { bytesWritten: length } = await file.write(segment, 0, segment.length, position)
    if (length === segment.length) this.#spilled.set(name, { position, length })
  }

  async #readBack(name: string): Promise<Uint8Array | undefined> {
    const place = this.#spilled.get(name)
    if (place === undefined || this.#file === undefined) return undefined
    const { buffer, bytesRead } = await (
      await this.#file
    ).read(Buffer.allocUnsafe(place.length), 0, place.length, place.position)
    return bytesRead === place.length ? buffer : undefined
  }

  async #create(): Promise<FileHandle> {
    await mkdir(this.#folder, { recursive: true, mode: 0o700 })
    const path = join(this.#folder, `${randomUUID()}.segments`)
    const file = await open(path, 'wx+', 0o600)
    await rm(path)
    return file
  }
}
