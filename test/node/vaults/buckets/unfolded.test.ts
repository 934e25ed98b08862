import { expect, it, onTestFinished, vi } from 'vitest'
import { digest, MiB, sampleBytes } from '../../../support/data.ts'
import { bucketAmong, clientOf, inParts } from '../../../support/s3.ts'
import { asRead, folderOf } from '../../../support/vaults.ts'

it('a bucket is listed with the same figures before a fold as after it', async () => {
  const { owner, s3 } = await bucketAmong()
  async function expectListed(wanted) {
    const [{ versions, size, updatedAt, health, survives }] = await owner.vaults()
    expect({ versions, size, health }).toEqual({ ...wanted, health: 'healthy' })
    expect(survives).toBeGreaterThan(0)
    expect(await owner.versions('box')).toHaveLength(versions)
    expect(await owner.vaults()).toMatchObject([{ versions, size, updatedAt, health, survives }])
  }
  await s3.put('box/large', sampleBytes(2 * MiB))
  await s3.put('box/small', 'one')
  await expectListed({ versions: 1, size: 2 * MiB + 3 })
  await s3.must('DELETE', 'box/large')
  await s3.put('box/small', 'three')
  await expectListed({ versions: 2, size: 5 })
})

it('a bucket is not listed as healthy while the holders of its unfolded writes are off', async () => {
  const { cast, owner, s3 } = await bucketAmong()
  await s3.put('box/small', 'one')
  await cast.off('A B C')
  expect(await owner.vaults()).toMatchObject([{ health: expect.not.stringMatching(/healthy/), survives: 0 }])
})

it('an append-only key cannot give a file and a folder one name, folded or not', async () => {
  const { owner, s3 } = await bucketAmong()
  const client = await clientOf(owner, { appendOnly: true })
  for (const key of ['data/', 'data/deep/thesis', 'data.txt', 'dat'])
    await client.put(`box/${key}`, key === 'data/' ? '' : key)
  const upload = await inParts(client, 'box/data', [{ body: 'part' }])
  for (let pass = 0; pass < 2; pass++) {
    for (const key of ['data', 'data/deep', 'dat/', 'data/deep/thesis/a/b'])
      expect((await client.send('PUT', `box/${key}`)).code, key).toBe('AccessDenied')
    const copy = { headers: { 'x-amz-copy-source': 'box/dat' } }
    expect((await client.send('PUT', 'box/data', copy)).code).toBe('AccessDenied')
    expect((await upload.complete()).code).toBe('AccessDenied')
    expect(await asRead(owner, 'box:data')).toEqual({ deep: '/', 'deep/thesis': digest('data/deep/thesis') })
  }

  await owner.backup(folderOf({ 'june/a': 'one' }).path)
  await s3.must('DELETE', 'photos/june/a')
  expect((await client.send('PUT', 'photos/june')).code).toBe('AccessDenied')
  await client.put('photos/june/b', 'two')

  const pairs = Array.from({ length: 8 }, (_, i) =>
    (i % 2 === 0 ? ['', '/a'] : ['/a', '']).map(end => `box/${i}${end}`)
  )
  const outcomes = await Promise.all(pairs.map(pair => Promise.all(pair.map(path => client.send('PUT', path)))))
  for (const pair of outcomes) expect(pair.map(({ status }) => status).sort()).toEqual([200, 403])
})

it('what had stood for an hour stays in some version, though it was overwritten before any fold', async () => {
  const { owner, s3 } = await bucketAmong('A')
  await s3.put('box/a', 'old')
  vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + 2 * 3_600_000, shouldAdvanceTime: true })
  onTestFinished(() => void vi.useRealTimers())
  await s3.put('box/a', 'new')
  const contents = await Promise.all((await owner.versions('box')).map(({ id }) => asRead(owner, id)))
  expect(contents).toEqual([{ a: digest('old') }, { a: digest('new') }])
})
