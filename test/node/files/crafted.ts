import { closeSync, fstatSync, openSync, writeSync } from 'node:fs'
import { encodeSegment } from '../../../node/objects/place/encoder.ts'
import { openFirstHolders } from '../../../node/objects/place/first-holders.ts'
import { survey } from '../../../node/objects/place/survey.ts'
import { chooseCode } from '../../../protocols/coding/codes.ts'
import { sha256 } from '../../../protocols/format/bytes.ts'
import { accessOf, formatContentId } from '../../../protocols/format/content-id.ts'
import { headerFormat, sealNote, tagCheckOf } from '../../../protocols/format/header.ts'
import { rowBytesFor } from '../../../protocols/format/layout.ts'
import { INDEX_SALT_BYTES, IndexWriter } from '../../../protocols/format/object-index.ts'
import { sealRoot } from '../../../protocols/format/root.ts'
import { toSource } from '../../../protocols/format/segment.ts'
import { hashOf } from '../../../protocols/format/signed.ts'
import { signRecord } from '../../../protocols/format/slot-record.ts'
import { Tagger } from '../../../protocols/integrity/tags.ts'
import { digest, MiB, sampleBytes, shareFiles } from '../../support/data.ts'

/** Stores an object as `put` would, but with these index entries and this name unchecked. Its data is "crafted". */
export async function storeCrafted(peer, entries, name = 'crafted') {
  return await peer.operations.run(undefined, async context => {
    const { keys, random } = context
    const code = chooseCode({}, 3)
    const [key, nonce, rows, owner, allocation] = [
      random(32),
      random(16),
      code.drawRows(random),
      keys.member.publicKey,
      [1, 1, 1]
    ]

    const data = Buffer.from('crafted')
    const sources = [toSource(code, key, 'data', 0, data, random)]
    const writer = new IndexWriter()
    writer.addDigest(sha256(sources[0]))
    for (const entry of entries) writer.addEntry({ mode: 0o755, mtimeMs: null, offset: 0, size: 0, ...entry })
    const index = Buffer.concat([random(INDEX_SALT_BYTES), ...writer.finish(name)])
    sources.push(toSource(code, key, 'index', 0, index, random))

    const shape = { code: code.spec, rowBytes: rowBytesFor(code), dataBytes: data.length, indexBytes: index.length }
    const { id, sealed } = sealRoot({ v: 1, owner, key, shape, indexDigests: [sha256(sources[1])] }, random)
    const access = accessOf(id)
    const note = sealNote({ id, nonce, storedAt: 0 }, keys, access.locator, random)
    const header = headerFormat.sign(
      {
        v: 1,
        locator: access.locator,
        owner,
        shape,
        allocation,
        root: sealed,
        note,
        tagCheck: tagCheckOf(keys.tagKey(nonce))
      },
      keys.member
    )

    const uploads = await openFirstHolders(context, code, allocation, await survey(context, { owner }, () => false), {
      neededBytes: 100_000,
      reservedBytes: 100_000,
      onFull: () => {}
    })
    const records = uploads.map(({ slot, holder: { peer, member } }) =>
      signRecord(
        { header: hashOf(header), slot, epoch: 0, generation: 0, peer, member },
        rows[slot],
        access,
        keys.member,
        random
      )
    )
    const pieces = sources.map((source, segment) =>
      encodeSegment(code, rows, new Tagger(keys.tagKey(nonce), code.sourceRows), segment, source)
    )
    for (const upload of uploads) {
      for (const bySlot of pieces) await upload.push(bySlot[upload.slot])
      await upload.commit({ v: 1, header, records })
    }
    return formatContentId(id)
  })
}

/** Zeroes a stretch of each large file. Its start and length are fractions of the file's size. */
export function damageShares(paths, start, length) {
  for (const path of paths) {
    const file = openSync(path, 'r+')
    const { size } = fstatSync(file)
    const zeros = Buffer.alloc((size * length) | 0)
    if (size > MiB) writeSync(file, zeros, 0, zeros.length, (size * start) | 0)
    closeSync(file)
  }
}

/** Stores a file whose beginning can be read, and whose end is then damaged on every holder's disk. */
export async function storeWithDamagedEnd(swarm) {
  const allFiles = () => swarm.ids.flatMap(peer => shareFiles(swarm.repo(peer)))
  const before = new Set(allFiles())
  const bytes = sampleBytes(9 * MiB, digest([...before].join()))
  const { id } = await swarm.peer(0).put(bytes, { name: 'damaged' })
  damageShares(
    allFiles().filter(each => !before.has(each)),
    0.75,
    0.2
  )
  return { id, bytes }
}
