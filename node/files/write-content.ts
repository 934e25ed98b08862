import { ignore } from '../base/environment.ts'
import type { WritableFile } from './write-calls.ts'

/** Chunks are written in batches of this size, while the next ones arrive. */
const BATCH_BYTES = 1024 * 1024
/** The usual unit in which a disk is allotted, and so the smallest hole. */
const BLOCK_BYTES = 4096
const ZERO_BLOCK = Buffer.alloc(BLOCK_BYTES)

/** Chunks that follow each other in the file. */
interface Run {
  position: number
  length: number
  chunks: Uint8Array[]
}

async function writeAll(file: WritableFile, { length, chunks }: Run, position?: number): Promise<void> {
  let { bytesWritten: done } = await file.writev(chunks, position)
  if (done === length) return
  // A short write hides its cause; writing the rest brings it out.
  const bytes = Buffer.concat(chunks)
  while (done < length) {
    const { bytesWritten } = await file.writev(
      [bytes.subarray(done)],
      position === undefined ? undefined : position + done
    )
    if (bytesWritten === 0) throw new Error('the disk takes no more bytes')
    done += bytesWritten
  }
}

/** Returns the length of the content. */
async function inBatches(content: AsyncIterable<Uint8Array>, write: (batch: Run) => Promise<void>): Promise<number> {
  let writing = Promise.resolve()
  let batch: Run = { position: 0, length: 0, chunks: [] }
  try {
    for await (const chunk of content) {
      batch.chunks.push(chunk)
      batch.length += chunk.length
      if (batch.length < BATCH_BYTES) continue
      await writing
      writing = write(batch)
      writing.catch(ignore)
      batch = { position: batch.position + batch.length, length: 0, chunks: [] }
    }
  } finally {
    // The caller closes the file next, whatever happened.
    await writing.catch(ignore)
  }
  await writing
  if (batch.length > 0) await write(batch)
  return batch.position + batch.length
}

function isZero(chunk: Uint8Array, start: number, end: number): boolean {
  return chunk[start] === 0 && ZERO_BLOCK.compare(chunk, start, end, 0, end - start) === 0
}

/** The stretches of a chunk at `position` that are left when its zeros are taken out, block by block. */
function* dataIn(chunk: Uint8Array, position: number): Generator<[start: number, end: number]> {
  let start = 0
  for (let at = 0; at < chunk.length;) {
    const blockEnd = Math.min(chunk.length, at + BLOCK_BYTES - ((position + at) % BLOCK_BYTES))
    if (isZero(chunk, at, blockEnd)) {
      if (start < at) yield [start, at]
      start = blockEnd
    }
    at = blockEnd
  }
  if (start < chunk.length) yield [start, chunk.length]
}

function withoutZeros(batch: Run): Run[] {
  const runs: Run[] = []
  let position = batch.position
  for (const chunk of batch.chunks) {
    for (const [start, end] of dataIn(chunk, position)) {
      let run = runs.at(-1)
      if (run === undefined || run.position + run.length < position + start) {
        run = { position: position + start, length: 0, chunks: [] }
        runs.push(run)
      }
      run.chunks.push(chunk.subarray(start, end))
      run.length += end - start
    }
    position += chunk.length
  }
  return runs
}

/** Writes every byte in turn, as a pipe or a device needs. */
export async function writeStream(file: WritableFile, content: AsyncIterable<Uint8Array>): Promise<void> {
  await inBatches(content, async batch => {
    await writeAll(file, batch)
  })
}

/** Fills a file from its end, which is at `start`, leaving a hole for each block of zeros. */
export async function writeSparse(
  file: WritableFile,
  content: AsyncIterable<Uint8Array>,
  start: number = 0
): Promise<void> {
  let end = start
  const size =
    start +
    (await inBatches(content, async batch => {
      for (const run of withoutZeros({ ...batch, position: start + batch.position })) {
        await writeAll(file, run, run.position)
        end = run.position + run.length
      }
    }))
  // Not every file system can lengthen a file by truncating it.
  if (end < size) await file.writev([ZERO_BLOCK.subarray(0, 1)], size - 1)
}
