import type { Code } from '../coding/code.ts'
import { splitRows } from '../coding/kernel.ts'
import { sha256 } from '../format/bytes.ts'
import { gramMatrix, packTable } from './hash-table.ts'

/**
 * What the index keeps of a data segment: its hash, then its hash table if the object has them. Both cover every
 * source row, random rows and padding included, or liars could alter those alone and have honest slots blamed.
 */
export function segmentDigest(code: Code, source: Uint8Array): Uint8Array {
  const hash = sha256(source)
  return code.spec.hashTable
    ? Buffer.concat([hash, packTable(gramMatrix(code.field, splitRows(source, code.sourceRows)))])
    : hash
}
