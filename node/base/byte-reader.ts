/** Takes exact lengths from a stream of chunks, without copying them. */
export class ByteReader {
  readonly #chunks: AsyncIterator<Uint8Array>
  readonly #onShort: () => Error
  #rest: Uint8Array = new Uint8Array(0)
  /** Bytes taken so far. */
  position = 0

  /** `onShort` makes the error for a stream that ends too early. */
  constructor(chunks: AsyncIterable<Uint8Array>, onShort: () => Error) {
    this.#chunks = chunks[Symbol.asyncIterator]()
    this.#onShort = onShort
  }

  async isAtEnd(): Promise<boolean> {
    while (this.#rest.length === 0) {
      const next = await this.#chunks.next()
      if (next.done === true) return true
      this.#rest = next.value
    }
    return false
  }

  /** Up to the next line feed, which is taken and left out. Nothing if there is none within `most` bytes. */
  async line(most: number): Promise<Buffer | undefined> {
    const parts = []
    for (const end = this.position + most; this.position < end;) {
      if (await this.isAtEnd()) throw this.#onShort()
      const at = this.#rest.subarray(0, end - this.position).indexOf(0x0a)
      parts.push(await this.some(at < 0 ? end - this.position : at + 1))
      if (at >= 0) return Buffer.concat(parts).subarray(0, -1)
    }
    return undefined
  }

  /** At least one byte, and at most `most`. */
  async some(most: number): Promise<Uint8Array> {
    if (this.#rest.length === 0 && (await this.isAtEnd())) throw this.#onShort()
    const chunk = this.#rest.subarray(0, most)
    this.#rest = this.#rest.subarray(chunk.length)
    this.position += chunk.length
    return chunk
  }

  async *until(position: number): AsyncGenerator<Uint8Array> {
    while (this.position < position) yield await this.some(position - this.position)
  }

  async skipTo(position: number): Promise<void> {
    while (this.position < position) await this.some(position - this.position)
  }

  async exactly(length: number): Promise<Buffer> {
    if (length > 0 && length <= this.#rest.length) return Buffer.from(await this.some(length))
    return await concat(this.until(this.position + length))
  }

  async close(): Promise<void> {
    await this.#chunks.return?.()
  }
}

export async function concat(chunks: AsyncIterable<Uint8Array>): Promise<Buffer> {
  const all = []
  for await (const chunk of chunks) all.push(chunk)
  return Buffer.concat(all)
}
