import { base32 } from '@scure/base'
import { z } from 'zod'
import { WeftError } from '../../protocols/errors.ts'
import { toHex } from '../../protocols/format/bytes.ts'
import { count } from '../../protocols/format/cbor.ts'
import { quoted } from '../../protocols/format/names.ts'
import type { Environment } from '../base/environment.ts'
import type { Table } from './database.ts'
import type { StateFiles } from './state-files.ts'

const MAX_KEYS = 1000

export type S3Key = z.infer<typeof s3Key>
const s3Key = z.object({
  accessKey: z.string(),
  secretKey: z.string(),
  /** The name of the only vault that it opens. */
  vault: z.string().optional(),
  access: z.enum(['full', 'read-only', 'append-only']),
  createdAt: count
})

/** They are this peer's alone, and no recovery brings them back. */
export class S3Keys {
  readonly #table: Table<S3Key>
  readonly #keys = new Map<string, S3Key>()

  static async open(state: StateFiles): Promise<S3Keys> {
    const keys = new S3Keys(await state.table('s3-keys', s3Key, 'an S3 key'))
    for await (const [accessKey, key] of keys.#table.entries()) keys.#keys.set(accessKey, key)
    return keys
  }

  private constructor(table: Table<S3Key>) {
    this.#table = table
  }

  get(accessKey: string): S3Key | undefined {
    return this.#keys.get(accessKey)
  }

  /** Oldest first. */
  all(): S3Key[] {
    return [...this.#keys.values()].sort((a, b) => a.createdAt - b.createdAt)
  }

  async add(terms: Pick<S3Key, 'vault' | 'access'>, { random, now }: Environment): Promise<S3Key> {
    if (this.#keys.size >= MAX_KEYS)
      throw new WeftError('too-large', `A peer has at most ${MAX_KEYS} S3 keys. Remove one first.`)
    const key = {
      accessKey: `WEFT${base32.encode(random(10))}`,
      secretKey: toHex(random(20)),
      ...terms,
      createdAt: Math.floor(now())
    }
    await this.#table.put(key.accessKey, key)
    this.#keys.set(key.accessKey, key)
    return key
  }

  async remove(given: string): Promise<S3Key> {
    const key = this.#keys.get(given.trim().toUpperCase())
    if (key === undefined)
      throw new WeftError(
        'not-found',
        `There is no S3 key ${quoted(given.slice(0, 20))}. \`weft s3 key ls\` lists them.`
      )
    await this.#table.delete(key.accessKey)
    this.#keys.delete(key.accessKey)
    return key
  }
}
