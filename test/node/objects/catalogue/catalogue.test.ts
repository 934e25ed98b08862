import { cpSync } from 'node:fs'
import { describe, expect, it } from 'vitest'
import { z } from 'zod'
import { silentLog } from '../../../../node/base/environment.ts'
import { summaryOf } from '../../../../node/objects/catalogue/summary.ts'
import { Catalogue } from '../../../../node/objects/catalogue/catalogue.ts'
import { Database } from '../../../../node/repo/database.ts'
import { readIdentity } from '../../../../node/repo/identity.ts'
import { repoPaths } from '../../../../node/repo/paths.ts'
import { StateFiles } from '../../../../node/repo/state-files.ts'
import { memberKeys } from '../../../../protocols/format/keys.ts'
import { scratch } from '../../../support/data.ts'

describe.each(['v1', 'v2'])('the catalogue in the frozen repo %s', format => {
  function frozenRepo() {
    const repo = scratch()
    cpSync(new URL(`../../../fixtures/${format}/peer-1`, import.meta.url), repo, { recursive: true })
    return repoPaths(repo)
  }

  /** Only the first `mostWrites` writes reach the database, as before a crash or on a full disk. */
  async function opened(paths, use, mostWrites = Infinity) {
    const database = await Database.open(paths.database, silentLog)
    const keys = memberKeys((await readIdentity(paths)).recoveryKey)
    let writes = 0
    const counted =
      write =>
      (...args) =>
        ++writes > mostWrites ? Promise.reject(new Error('cut off')) : write(...args)
    function table(name, schema) {
      const real = database.table(name, schema)
      return { ...real, put: counted(real.put), delete: counted(real.delete) }
    }
    try {
      const result = await use(
        await Catalogue.open({ table }, StateFiles.open(paths, database, silentLog), keys),
        database,
        keys
      )
      return { result, writes }
    } finally {
      await database.close()
    }
  }

  async function listed(catalogue) {
    const entries = []
    for await (const entry of catalogue.all()) entries.push(entry)
    return entries
  }

  async function contents(catalogue) {
    const summaries = (await catalogue.summaries()).sort((a, b) => (a.locator < b.locator ? -1 : 1))
    return { summaries, entries: await listed(catalogue) }
  }

  it('opens whole wherever its migration is cut off, and is migrated once', async () => {
    const { result: whole } = await opened(frozenRepo(), async (catalogue, _, keys) => {
      const entries = await listed(catalogue)
      return { entries, summaries: entries.map(entry => summaryOf(entry, keys)) }
    })
    expect(whole.entries.length).toBeGreaterThan(5)
    const { writes } = await opened(frozenRepo(), contents)
    for (const cut of [0, 1, Math.floor(writes / 2), writes - 2, writes - 1]) {
      const paths = frozenRepo()
      expect((await opened(paths, contents, cut)).result).toEqual(whole)
      expect(await opened(paths, contents)).toEqual({ result: whole, writes: writes - cut })
      expect(await opened(paths, contents)).toEqual({ result: whole, writes: 0 })
      expect((await opened(paths, (_, database) => database.table('briefs', z.unknown()).keys())).result).toEqual([])
    }
  })

  it('parses no manifest for routine work', async () => {
    const paths = frozenRepo()
    const { result: summaries } = await opened(paths, async (catalogue, database) => {
      const { summaries } = await contents(catalogue)
      const rows = database.table('objects', z.looseObject({}))
      for await (const [name, row] of rows.entries()) await rows.put(name, { ...row, manifest: 'unparsable' })
      return summaries
    })
    expect((await opened(paths, catalogue => catalogue.summaries())).result).toEqual(summaries)
  })

  it('changes an entry and its summary in one write, even while the summaries are loading', async () => {
    const paths = frozenRepo()
    await opened(paths, contents)
    const { writes } = await opened(paths, async catalogue => {
      const key = (await listed(catalogue))[0].manifest.header.value
      await Promise.all([catalogue.summaries(), catalogue.update(key, before => ({ ...before, auditedAt: 7 }))])
      expect((await catalogue.summary(key)).checkedAt).toBe(7)
    })
    expect(writes).toBe(1)
    const { summaries, entries } = (await opened(paths, contents)).result
    expect([summaries[0].checkedAt, entries[0].auditedAt]).toEqual([7, 7])
  })
})
