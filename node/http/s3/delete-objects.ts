import { MAX_PATH_BYTES } from '../../../protocols/format/entry.ts'
import { nameToBytes } from '../../../protocols/format/names.ts'
import type { Change } from '../../../protocols/vault/journal.ts'
import { sizeOf } from '../../../protocols/vault/tree.ts'
import type { View } from '../../vaults/buckets/view.ts'
import { type Answer, type BucketCall, smallBody, xmlAnswer } from './call.ts'
import { noSuchKey, notImplemented, preconditionFailed, S3Error } from './errors.ts'
import { factsOf, hasTag } from './facts.ts'
import { childrenNamed, type Element, malformedXml, parseXml, textOf } from './xml.ts'

const MAX_KEYS = 1000
/** restic cannot work without removing its locks, which say only that it is running. */
const RESTIC_LOCK = { key: /(^|\/)locks\/[0-9a-f]{64}$/, mostBytes: 1024 }

interface Deletion {
  key: string
  /** Only if the object has this ETag. */
  match?: string
}

/** A key that is not there is journalled too: a write of it may have been cut short, and turn up later. */
async function judge({ signer }: BucketCall, view: View, { key, match }: Deletion): Promise<Change[]> {
  if (nameToBytes(key).length > MAX_PATH_BYTES) throw new S3Error('KeyTooLongError', 'No key is that long.')
  const isAppendOnly = signer.key.access === 'append-only'
  const there = match !== undefined || isAppendOnly ? await view.find(key) : undefined
  if (isAppendOnly && !(RESTIC_LOCK.key.test(key) && sizeOf(there?.spans ?? []) <= RESTIC_LOCK.mostBytes))
    throw new S3Error('AccessDenied', 'This key is append-only, and cannot delete an object.')
  if (match !== undefined && there === undefined) throw noSuchKey()
  if (match !== undefined && there !== undefined && !hasTag(match, factsOf(there))) throw preconditionFailed()
  return isAppendOnly && there === undefined ? [] : [{ op: 'delete', key }]
}

export async function deleteObject(call: BucketCall): Promise<Answer> {
  const { key, headers } = call
  await call.opened.commit({ keys: [key], prepare: view => judge(call, view, { key, match: headers.get('if-match') }) })
  return { status: 204 }
}

function deletionIn(object: Element): Deletion {
  const key = textOf(object, 'Key') ?? ''
  if (key === '') throw malformedXml('an object has no key')
  if ((textOf(object, 'VersionId') ?? 'null') !== 'null') throw notImplemented('versions of objects')
  if (object.children.some(({ name }) => ['LastModifiedTime', 'Size'].includes(name)))
    throw notImplemented('conditions on time or size')
  return { key, match: textOf(object, 'ETag') }
}

export async function deleteObjects(call: BucketCall): Promise<Answer> {
  const request = parseXml(await smallBody(call), 'Delete')
  const deletions = childrenNamed(request, 'Object').map(deletionIn)
  if (deletions.length === 0 || deletions.length > MAX_KEYS) throw malformedXml(`it must list 1 to ${MAX_KEYS} objects`)
  const refusals = new Map<Deletion, S3Error>()
  async function prepare(view: View): Promise<Change[]> {
    const changes = []
    for (const deletion of deletions) {
      try {
        changes.push(...(await judge(call, view, deletion)))
      } catch (error) {
        if (!(error instanceof S3Error)) throw error
        refusals.set(deletion, error)
      }
    }
    return changes
  }
  await call.opened.commit({ keys: deletions.map(({ key }) => key), prepare })
  const isQuiet = textOf(request, 'Quiet')?.trim() === 'true'
  return xmlAnswer('DeleteResult', {
    Deleted: isQuiet ? [] : deletions.filter(each => !refusals.has(each)).map(({ key }) => ({ Key: key })),
    Error: [...refusals].map(([{ key }, { code, message }]) => ({ Key: key, Code: code, Message: message }))
  })
}
