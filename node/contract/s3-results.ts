// What the operations on S3 keys answer. The command line imports only types from here.
import { z } from 'zod'
import { count, flag, text } from './results.ts'

export type S3KeyInfo = z.infer<typeof s3KeyInfo>
export const s3KeyInfo = z.object({
  accessKey: text,
  /** The only vault that it opens. Null for all. */
  vault: text.nullable(),
  readOnly: flag,
  appendOnly: flag,
  createdAt: count
})

export type NewS3Key = z.infer<typeof newS3Key>
/** The secret is given only this once. */
export const newS3Key = s3KeyInfo.extend({ secretKey: text, endpoint: text })
