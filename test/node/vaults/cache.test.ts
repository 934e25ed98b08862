import { expect, it } from 'vitest'
import { systemStorage } from '../../../node/repo/storage.ts'
import { withCache } from '../../../node/vaults/state/cache.ts'
import { folderOf } from '../../support/vaults.ts'

it("a vault's cache that cannot be opened on a full disk says so, and is kept", async () => {
  const context = { cacheFolder: folderOf({}).path, storage: systemStorage }
  const key = Buffer.from('pack')
  await withCache(context, 'vault', cache => cache.put('packs', key, key))

  const failure = new Error('Database failed to open', { cause: new Error('IO error: No space left on device') })
  const full = { ...systemStorage, level: () => ({ open: () => Promise.reject(failure) }) }
  await expect(withCache({ ...context, storage: full }, 'vault', () => {})).rejects.toMatchObject({ code: 'no-space' })
  expect(await withCache(context, 'vault', cache => cache.keys('packs'))).toEqual([key])
})
