import { isIPv4 } from 'node:net'
import { comparePaths } from '../../../protocols/format/entry.ts'
import { S3_REGION } from '../../../protocols/vault/s3-region.ts'
import { type Answer, type BucketCall, type Call, isoTime, ownerOf, smallBody, xmlAnswer } from './call.ts'
import { notImplemented, S3Error } from './errors.ts'
import { numberIn, percentEncoded } from './request.ts'
import { parseXml } from './xml.ts'

function isBucketName(name: string): boolean {
  return /^[a-z0-9][a-z0-9.-]{1,61}[a-z0-9]$/.test(name) && !name.includes('..') && !isIPv4(name)
}

export async function listBuckets(call: Call): Promise<Answer> {
  const { query, signer } = call
  const [prefix, after] = [query.get('prefix'), query.get('continuation-token') ?? '']
  const most = numberIn(query.get('max-buckets'), 'max-buckets', 1, 10_000) ?? Infinity
  const vaults = (await call.buckets.list(call.context))
    .filter(
      ({ name }) =>
        name === (signer.key.vault ?? name) && name.startsWith(prefix ?? '') && comparePaths(name, after) > 0
    )
    .sort((a, b) => comparePaths(a.name, b.name))
  return xmlAnswer('ListAllMyBucketsResult', {
    Owner: ownerOf(call),
    Buckets: {
      Bucket: vaults
        .slice(0, most)
        .map(vault => ({ Name: vault.name, CreationDate: isoTime(vault.settings.createdAt), BucketRegion: S3_REGION }))
    },
    ContinuationToken: vaults.length > most ? vaults[most - 1].name : undefined,
    Prefix: prefix
  })
}

export async function createBucket(call: Call): Promise<Answer> {
  const { bucket, buckets } = call
  const body = await smallBody(call)
  if (
    body.length > 0 &&
    parseXml(body, 'CreateBucketConfiguration').children.some(({ name }) => name !== 'LocationConstraint')
  )
    throw notImplemented("any part of a bucket's configuration but its location")
  // A vault that a backup made may have any name, and clients make sure of a bucket by creating it.
  if (isBucketName(bucket)) await buckets.create(call.context, bucket)
  else if (!(await buckets.list(call.context)).some(({ name }) => name === bucket))
    throw new S3Error(
      'InvalidBucketName',
      'A bucket has a name of 3 to 63 lower-case letters, digits, dots and dashes.'
    )
  return { headers: { location: `/${percentEncoded(bucket)}` } }
}

export async function deleteBucket({ cors, bucket, buckets, opened }: BucketCall): Promise<Answer> {
  await buckets.remove(opened, async (view, { versions }) => {
    for await (const { type } of view.entries())
      if (type === 'file') throw new S3Error('BucketNotEmpty', 'The bucket still has objects.')
    if (versions.some(({ note }) => note.droppedAt === undefined))
      throw new S3Error('BucketNotEmpty', 'This vault has versions that a backup made. `weft vault rm` deletes it.')
  })
  await cors.delete(bucket)
  return { status: 204 }
}

export async function headBucket(): Promise<Answer> {
  return { headers: { 'x-amz-bucket-region': S3_REGION } }
}

export async function getLocation(): Promise<Answer> {
  return xmlAnswer('LocationConstraint', S3_REGION)
}

/** No status says that versioning has never been on. */
export async function getVersioning(): Promise<Answer> {
  return xmlAnswer('VersioningConfiguration', {})
}
