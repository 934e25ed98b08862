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

  /** At least one byte, and at most `most`. */
  async some(most: number): Promise<Uint8Array> {
    while (this.#rest.length === 0) {
      const next = await this.#chunks.next()
      if (next.done === true) throw this.#onShort()
      this.#rest = next.value
    }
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
