import { symlinkSync } from 'node:fs'
import { join } from 'node:path'
import { expect, it, onTestFinished } from 'vitest'
import { createPeer } from '../../../node/index.ts'
import { weftJson } from '../../support/cli.ts'
import { scratch } from '../../support/data.ts'
import { makeRepo } from '../../support/repo.ts'

it('refuses a second peer in one process, by any path, and still keeps other processes out', async () => {
  const repo = await makeRepo(scratch())
  const alias = join(scratch(), 'alias')
  symlinkSync(repo, alias)
  const first = await createPeer({ repo })
  onTestFinished(async () => {
    await first.stop()
  })

  for (const path of [repo, alias, repo])
    await expect(createPeer({ repo: path })).rejects.toMatchObject({ code: 'repo-locked' })
  expect((await weftJson(repo, ['run'], 1)).error).toEqual({
    code: 'repo-locked',
    message: expect.stringContaining(`process ${process.pid}`)
  })
  expect(await first.list()).toEqual([])

  await first.stop()
  await (await createPeer({ repo: alias })).stop()
})
