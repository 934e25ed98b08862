import { describe, expect, it } from 'vitest'
import { keptInBucket } from '../../../../node/vaults/buckets/history.ts'
import { thinBucket } from '../../../../node/vaults/buckets/maintain.ts'
import { checksumOf } from '../../../../node/http/s3/checksums.ts'
import { startCast } from '../../../support/cast.ts'
import { digest, MiB, sampleBytes, shareFiles } from '../../../support/data.ts'
import { bucketAmong, clientOf, inParts, md5, SERVES_S3, tags } from '../../../support/s3.ts'
import { asRead, folderOf, objectsIn, vaultOf } from '../../../support/vaults.ts'
import { statSync } from 'node:fs'

const HOUR_MS = 3_600_000
const DAY_MS = 24 * HOUR_MS
const bytesIn = ({ swarm }) =>
  swarm.ids
    .flatMap((_, i) => shareFiles(swarm.repo(i)))
    .reduce((sum, path) => sum + (statSync(path, { throwIfNoEntry: false })?.size ?? 0), 0)

/** Lets the owner's upkeep run until `check` passes. */
const maintainedUntil = (owner, read) => expect.poll(() => owner.parts.chores.buckets.run().then(read))

it('what S3 wrote is read by get, a link and the gateway, and what backup wrote is read over S3', async () => {
  const { cast, owner, s3 } = await bucketAmong('A B C', { isMaintained: true })
  await s3.put('box/2026/a.txt', 'one')
  expect(await asRead(owner, 'box:')).toEqual({ 2026: '/', '2026/a.txt': digest('one') })
  const { link } = await owner.link('box')
  await s3.put('box/2026/a.txt', 'two')
  await expect.poll(() => asRead(cast.peer('A'), `${link}/2026`)).toEqual({ 'a.txt': digest('two') })
  expect(await (await fetch(`${(await owner.status()).gateway}/weft/${link}/2026/a.txt`)).text()).toBe('two')

  const { path } = folderOf({ 'june/b.txt': 'three', c: '' })
  const first = await owner.backup(path)
  expect(await s3.contents('photos')).toEqual({ c: '', 'june/b.txt': 'three' })
  expect((await s3.must('HEAD', 'photos/june/b.txt')).headers).toMatchObject({
    'content-type': 'text/plain',
    etag: expect.stringMatching(/-1"$/)
  })
  await s3.put('photos/june/d.txt', 'four')
  await expect(owner.backup(path)).rejects.toMatchObject({ code: 'unconfirmed' })
  await owner.backup(path, { yes: true })
  expect(await s3.keys('photos')).toEqual(['c', 'june/b.txt'])
  expect(await owner.versions('photos')).toMatchObject([{ id: first.id }, { files: 3 }, { files: 2 }])
  for (const key of await s3.keys('photos')) await s3.must('DELETE', `photos/${key}`)
  expect((await s3.send('DELETE', 'photos')).text).toContain('versions that a backup made')
})

it('of racing If-None-Match writes exactly one wins, and writes that wait together share a journal', async () => {
  const { owner, s3 } = await bucketAmong()
  const racers = Array.from({ length: 16 }, (_, i) => `racer ${i}`)
  const answers = await Promise.all(
    racers.map(body => s3.send('PUT', 'box/one', { body, headers: { 'if-none-match': '*' } }))
  )
  expect(answers.map(({ status }) => status).sort()).toEqual([200, ...new Array(15).fill(412)])
  expect((await s3.must('GET', 'box/one')).text).toBe(racers[answers.findIndex(({ status }) => status === 200)])

  await Promise.all(racers.map(key => s3.put(`box/${key}`, key)))
  expect((await vaultOf(owner)).journals.length).toBeLessThan(10)
})

it('a copy stores no data again, whole or in parts, and parts make up their checksum', async () => {
  const { cast, owner, s3 } = await bucketAmong()
  const large = sampleBytes(17 * MiB)
  const pieces = [large.subarray(0, 5 * MiB), large.subarray(5 * MiB, -100), large.subarray(-100)]
  const upload = await inParts(
    s3,
    'box/large',
    pieces.map(body => ({ body })),
    { 'x-amz-checksum-algorithm': 'CRC64NVME' }
  )
  await owner.versions('box')
  const { value } = await checksumOf('CRC64NVME', [large])
  expect((await upload.complete({ 'x-amz-checksum-crc64nvme': 'AAAAAAAAAAA=' })).code).toBe('BadDigest')
  for (const _ of ['once', 'again']) expect(tags((await upload.complete()).text, 'ChecksumCRC64NVME')).toEqual([value])
  expect(await s3.must('GET', 'box/large', { query: { partNumber: '3' } })).toMatchObject({
    status: 206,
    bytes: pieces[2],
    headers: { 'x-amz-mp-parts-count': '3' }
  })
  const attributes = await s3.must('GET', 'box/large', {
    query: { attributes: '' },
    headers: { 'x-amz-object-attributes': 'ObjectParts,ObjectSize' }
  })
  expect([...tags(attributes.text, 'Size'), ...tags(attributes.text, 'ObjectSize')].map(Number)).toEqual(
    [...pieces, large].map(each => each.length)
  )

  const before = bytesIn(cast)
  const from = range => ({ headers: { 'x-amz-copy-source': 'box/large', 'x-amz-copy-source-range': `bytes=${range}` } })
  await s3.put('box/whole', '', { 'x-amz-copy-source': 'box/large' })
  await (
    await inParts(s3, 'box/parts', [from('0-5999999'), from('6000000-11999999'), from(`12000000-${large.length - 1}`)])
  ).complete()
  expect(bytesIn(cast) - before).toBeLessThan(200_000)

  await (await inParts(s3, 'box/cut', [from('7-6000006'), from('3-9')])).complete()
  await s3.must('PUT', 'other')
  await s3.put('other/large', '', { 'x-amz-copy-source': 'box/large' })
  await s3.must('DELETE', 'box/large')
  await owner.prune('box', { keepLast: 1 })
  for (const path of ['box/whole', 'box/parts', 'other/large'])
    expect(md5((await s3.must('GET', path)).bytes)).toBe(md5(large))
  expect(md5((await s3.must('GET', 'box/cut')).bytes)).toBe(
    md5(Buffer.concat([large.subarray(7, 6_000_007), large.subarray(3, 10)]))
  )
})

describe('history', () => {
  it('keeps what was deleted for a week, then gives its space back, as an abandoned upload does', async () => {
    let later = 0
    const now = () => Date.now() + later
    const { cast, owner, s3 } = await bucketAmong('A B C', { isMaintained: true, now })
    const [large, small] = [sampleBytes(3 * MiB, 'large'), sampleBytes(900_000, 'small')]
    await s3.put('box/large', large)
    for (const key of ['a', 'b'])
      await s3.put(`box/${key}`, Buffer.concat([Buffer.from(key), sampleBytes(900_000, key)]))
    await s3.put('box/small', small)
    await inParts(s3, 'box/abandoned', [{ body: sampleBytes(2 * MiB) }])
    const [whole] = (await owner.versions('box')).slice(-1)
    for (const key of ['large', 'a', 'b']) await s3.must('DELETE', `box/${key}`)
    for (let i = 0; i < 7; i++) await s3.put(`box/${i}`, 'x').then(() => owner.versions('box'))

    await maintainedUntil(owner, () => owner.versions('box')).toHaveLength(6)
    later = 6 * DAY_MS
    await owner.parts.chores.buckets.run()
    expect(await asRead(owner, whole.id)).toMatchObject({ large: digest(large) })
    later = 8 * DAY_MS
    await maintainedUntil(owner, () => bytesIn(cast)).toBeLessThan(2.5 * small.length)
    expect(await asRead(owner, 'box:')).toMatchObject({ small: digest(small), 6: digest('x') })
    expect((await vaultOf(owner)).journals).toEqual([])
  })

  it('never thins what a backup made, nor the newest', () => {
    const versions = [undefined, 0, undefined, 4].map((droppedAt, at) => ({ note: { at, droppedAt }, until: at + 1 }))
    expect([...keptInBucket(versions, DAY_MS, DAY_MS)]).toEqual(versions)
    expect([...keptInBucket(versions, DAY_MS, 2 * DAY_MS)]).toEqual(versions.toSpliced(1, 1))
  })

  it('keeps an object for the whole week though it was deleted within its first hour, or before any version had it', async () => {
    let later = 0
    const { owner, s3 } = await bucketAmong('A B', { now: () => Date.now() + later })
    async function write(key, content, minutes) {
      await (content === null ? s3.must('DELETE', `box/${key}`) : s3.put(`box/${key}`, content))
      await owner.versions('box')
      later += minutes * 60_000
    }
    await write('notes', '0', 1)
    await write('notes', '1', 1)
    await write('contract', 'signed', 3)
    await write('contract', null, 1)
    await s3.put('box/draft', 'a moment')
    await write('draft', null, 1)
    for (let i = 2; i < 9; i++) await write('notes', `${i}`, 1)
    const thinned = async reference =>
      thinBucket(owner.operations.lasting, await vaultOf(owner)).then(() => owner.versions(reference))

    later += 6.9 * DAY_MS
    for (const [key, content] of [
      ['contract', 'signed'],
      ['draft', 'a moment']
    ]) {
      const [{ id }] = await thinned(`box:${key}`)
      expect(await asRead(owner, id)).toMatchObject({ [key]: digest(content) })
    }
    expect(await asRead(owner, 'box:')).toEqual({ notes: digest('8') })
    later += 0.2 * DAY_MS
    expect(await thinned('box')).toHaveLength(1)
  })

  it('goes with a bucket that is deleted, whose name can then be used again', async () => {
    const { cast, owner, s3 } = await bucketAmong('A B C', { isMaintained: true })
    await s3.put('box/a', sampleBytes(2 * MiB))
    await s3.must('DELETE', 'box/a')
    await s3.must('DELETE', 'box')
    expect((await s3.send('PUT', 'box/b')).code).toBe('NoSuchBucket')
    await maintainedUntil(owner, () => objectsIn(cast)).toBe(0)
    await s3.must('PUT', 'box')
    expect(await s3.keys('box')).toEqual([])
  })

  it('can be emptied when the holders are full', async () => {
    const cast = await startCast()
    await cast.join('A B', { settings: { capacity: '12MB', quota: '100%' } })
    await cast.join('owner', { ...SERVES_S3, settings: { holding: false, s3History: '0s' } })
    const s3 = await clientOf(cast.peer('owner'))
    await s3.must('PUT', 'box')
    const put = i => s3.send('PUT', `box/${i}`, { body: sampleBytes(2 * MiB, `${i}`) })
    let count = 0
    while ((await put(count)).status === 200) count++
    expect((await put(count)).code).toBe('InsufficientStorage')
    for (let i = 0; i < count; i++) await s3.must('DELETE', `box/${i}`)
    const owner = cast.peer('owner')
    expect((await put(0)).text).toContain('bin empty')
    await maintainedUntil(owner, () => owner.emptyBin().then(() => put(0))).toMatchObject({ status: 200 })
  })
})
