import { z } from 'zod'
import { count, hexOf } from '../../protocols/format/cbor.ts'
import type { Table } from './database.ts'
import type { StateFiles } from './state-files.ts'

const texts = z.array(z.string())

/** Which web pages may use a bucket over S3. The fields are S3's own. */
export type CorsRule = z.infer<typeof corsRule>
const corsRule = z.object({
  ID: z.string().optional(),
  AllowedOrigin: texts,
  AllowedMethod: texts,
  AllowedHeader: texts,
  ExposeHeader: texts,
  MaxAgeSeconds: count.optional()
})

/** The vault's ID keeps a later bucket of the same name from inheriting the rules. */
type BucketCors = z.infer<typeof bucketCors>
const bucketCors = z.object({ vault: hexOf(16), rules: z.array(corsRule) })

/** By the bucket's name. Like the keys, the rules are this peer's alone. */
export type CorsTable = Table<BucketCors>

export async function corsTable(state: StateFiles): Promise<CorsTable> {
  return await state.table('s3-cors', bucketCors, "a bucket's CORS rules")
}
