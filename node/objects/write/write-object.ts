import type { Code } from '../../../protocols/coding/code.ts'
import type { Matrix } from '../../../protocols/coding/matrix.ts'
import { sha256 } from '../../../protocols/format/bytes.ts'
import { accessOf, type ContentId } from '../../../protocols/format/content-id.ts'
import { headerFormat, sealNote, tagCheckOf, type OwnerNote } from '../../../protocols/format/header.ts'
import { keyPairFromSeed } from '../../../protocols/format/keys.ts'
import { MAX_INDEX_SEGMENTS, rowBytesFor, type Shape } from '../../../protocols/format/layout.ts'
import { withPairs } from '../../../protocols/format/manifest.ts'
import { nameToBytes } from '../../../protocols/format/names.ts'
import { INDEX_SALT_BYTES, indexTooLarge, IndexWriter } from '../../../protocols/format/object-index.ts'
import { sealRoot } from '../../../protocols/format/root.ts'
import { toSource } from '../../../protocols/format/segment.ts'
import { hashOf } from '../../../protocols/format/signed.ts'
import { signRecord } from '../../../protocols/format/slot-record.ts'
import type { AnyVaultNote } from '../../../protocols/format/vault-note.ts'
import { segmentDigest } from '../../../protocols/integrity/segment-digest.ts'
import { Tagger } from '../../../protocols/integrity/tags.ts'
import { ownTurn } from '../../base/waiting.ts'
import type { ContentEntry } from '../../contract/content.ts'
import type { CatalogueEntry } from '../catalogue/entry.ts'
import type { MemberContext } from '../catalogue/context.ts'
import { encodeSegment, Segmenter } from '../place/encoder.ts'
import { scanSource } from './scan-source.ts'
import type { Holder } from '../place/slot-upload.ts'

export interface Labels {
  name: string
  /** For a part of a vault. The data of a version or a share is a version, and no file. */
  vault?: AnyVaultNote
  /** For a recoded copy: its ID and serial, and the root and time of the first. */
  recodes?: { id: ContentId; serial: number; root: Uint8Array; storedAt: number }
}

export interface Blueprint extends Labels {
  code: Code
  allocation: number[]
  isChosen: boolean
  /** By slot. */
  holders: readonly Holder[]
}

export type OwnEntry = CatalogueEntry & { note: OwnerNote }

/** Encrypts, tags and codes a source in one pass, handing on each segment's pieces by slot. Returns all that describes it. */
export async function writeObject(
  { keys, random, now, signal }: Pick<MemberContext, 'keys' | 'random' | 'now' | 'signal'>,
  { name, vault, recodes, code, allocation, isChosen, holders }: Blueprint,
  entries: AsyncIterable<ContentEntry>,
  send: (pieces: Uint8Array[]) => Promise<void>
): Promise<OwnEntry> {
  const key = random(32)
  const nonce = random(16)
  const tagKey = keys.tagKey(nonce)
  const tagger = new Tagger(tagKey, code.sourceRows)
  const slotRows: Matrix[] = code.drawRows(random)
  const rowBytes = rowBytesFor(code)
  const index = new IndexWriter()
  const indexDigests: Uint8Array[] = []
  let segments = 0
  let indexBytes = 0

  const data = new Segmenter(rowBytes * code.dataRows, async payload => {
    await ownTurn()
    const source = toSource(code, key, 'data', segments, payload, random)
    index.addDigest(segmentDigest(code, source))
    await send(encodeSegment(code, slotRows, tagger, segments++, source))
  })
  const needsNoDigest = vault !== undefined || recodes !== undefined
  const { size, digest } = await scanSource(entries, signal, {
    needsNoDigest,
    data: async chunk => {
      await data.write(chunk)
    },
    entry: entry => {
      if (recodes === undefined && (vault?.kind === 'version' || vault?.kind === 'share'))
        index.markAsVersion(entry.size)
      else index.addEntry(entry)
    }
  })
  await data.flush()

  const indexData = new Segmenter(
    rowBytes * code.dataRows,
    async payload => {
      const source = toSource(code, key, 'index', indexDigests.length, payload, random)
      // Every read starts at the first index segment, so its table is worth a place in the root. Only encryption
      // hides the root, though, and random rows promise more than that.
      const tabled = indexDigests.length === 0 && code.dataRows === code.sourceRows
      if (indexDigests.push(tabled ? segmentDigest(code, source) : sha256(source)) > MAX_INDEX_SEGMENTS)
        throw indexTooLarge()
      indexBytes += payload.length
      await send(encodeSegment(code, slotRows, tagger, segments++, source))
    },
    () => random(INDEX_SALT_BYTES)
  )
  for (const part of index.finish(name)) await indexData.write(part)
  await indexData.flush()

  const owner = keys.member.publicKey
  const shape: Shape = { code: code.spec, rowBytes, dataBytes: size, indexBytes }
  const carried = recodes && { carries: recodes.root, serial: recodes.serial }
  const { id, sealed } = sealRoot({ v: 1, owner, key, shape, indexDigests, ...carried }, random, recodes?.id)
  const access = accessOf(id)
  const note: OwnerNote = {
    id,
    nonce,
    storedAt: recodes?.storedAt ?? now(),
    name: nameToBytes(name),
    digest: needsNoDigest ? undefined : digest,
    chosen: isChosen || undefined,
    vault
  }
  // Only encryption hides the note, so under secrecy it tells nothing of the content.
  const sealedNote = sealNote(
    code.spec.secrecy === 0 ? note : { id, nonce, storedAt: note.storedAt },
    keys,
    access.locator,
    random
  )
  const once = keyPairFromSeed(random(32))
  const header = headerFormat.sign(
    {
      v: 1,
      locator: access.locator,
      owner,
      shape,
      allocation,
      once: once.publicKey,
      root: sealed,
      note: sealedNote,
      scrap: vault?.kind === 'journal' || vault?.kind === 'history' || undefined,
      tagCheck: tagCheckOf(tagKey)
    },
    keys.member
  )
  const records = holders.map(({ peer, member }, slot) =>
    signRecord(
      { header: hashOf(header), slot, epoch: 0, generation: 0, peer, member },
      slotRows[slot],
      access,
      { publicKey: owner, sign: once.sign },
      random
    )
  )
  const manifest = withPairs(
    { v: 1, header, records },
    code.spec.secrecy === 0 ? [] : records.map(record => record.value),
    keys.member
  )
  return { manifest, accessSeed: access.seed, tagKey, note, listedAt: recodes && Math.floor(now()) }
}
