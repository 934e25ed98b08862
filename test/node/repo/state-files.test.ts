import { cpSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { describe, expect, it, onTestFinished } from 'vitest'
import { z } from 'zod'
import { silentLog } from '../../../node/base/environment.ts'
import { Database } from '../../../node/repo/database.ts'
import { systemDisk } from '../../../node/repo/disk.ts'
import { repoPaths } from '../../../node/repo/paths.ts'
import { StateFiles } from '../../../node/repo/state-files.ts'
import { filesIn, scratch } from '../../support/data.ts'

async function repo() {
  const paths = repoPaths(scratch())
  const database = await Database.open(paths.database, silentLog)
  onTestFinished(() => database.close())
  async function open(disk = systemDisk) {
    const state = StateFiles.open({ ...paths, disk }, database, silentLog)
    return { state, table: await state.table('notes', z.string(), 'a note') }
  }
  return { paths, open, former: database.table('notes', z.string()) }
}

async function rowsOf({ table }) {
  const rows = {}
  for await (const [key, value] of table.entries()) rows[key] = value
  return rows
}

/** A disk that is full from its `step`th change on. */
function fillingAt(step) {
  const counted =
    call =>
    (...args) =>
      --step <= 0 ? Promise.reject(Object.assign(new Error('full'), { code: 'ENOSPC' })) : call(...args)
  const { open, mkdir, rename } = systemDisk
  return { ...systemDisk, open: counted(open), mkdir: counted(mkdir), rename: counted(rename) }
}

describe('a state file', () => {
  it('survives a flipped bit in any byte, and is mended', async () => {
    const { paths, open } = await repo()
    await (await open()).table.put('a', 'kept')
    const [path] = filesIn(paths.state)
    const sound = readFileSync(path)
    for (const at of sound.keys()) {
      writeFileSync(path, Buffer.from(sound).fill(sound[at] ^ (1 << (at % 8)), at, at + 1))
      const opened = await open()
      expect([await rowsOf(opened), await opened.state.problems()]).toEqual([{ a: 'kept' }, []])
      expect(readFileSync(path)).toEqual(sound)
    }
  })

  it.each([
    ['set again', ({ table }) => table.put('a', 'new')],
    ['removed', (_, path) => rmSync(path)]
  ])('that is beyond repair is absent, and a problem until it is %s', async (_, deal) => {
    const { paths, open } = await repo()
    const { table } = await open()
    await table.put('a', 'lost')
    const [path] = filesIn(paths.state)
    await table.put('b', 'kept')
    writeFileSync(path, readFileSync(path).fill(0))

    await open()
    const opened = await open()
    expect([await rowsOf(opened), opened.table.isUnreadable('a')]).toEqual([{ b: 'kept' }, true])
    expect(await opened.state.problems()).toEqual([expect.stringContaining('It held a note.')])
    await deal(opened, path)
    expect(await opened.state.problems()).toEqual([])
  })

  it('does not count under another name', async () => {
    const { paths, open } = await repo()
    const { table } = await open()
    await table.put('a', 'removed')
    cpSync(filesIn(paths.state)[0], join(paths.state, 'notes', '0'.repeat(32)))
    await table.delete('a')
    expect(await rowsOf(await open())).toEqual({})
  })

  it('stays as it was if the disk is full', async () => {
    const { open } = await repo()
    await (await open()).table.put('a', 'old')
    const opened = await open(fillingAt(0))
    await expect(opened.table.put('a', 'new')).rejects.toMatchObject({ code: 'no-space' })
    expect([await rowsOf(opened), await rowsOf(await open())]).toEqual([{ a: 'old' }, { a: 'old' }])
  })
})

it.each([1, 2, 3, 4, 5, 6, 7, 99])(
  "the database's rows are taken over once, if that is cut off at step %i",
  async step => {
    const { open, former } = await repo()
    await former.put('a', '1')
    await former.put('b', '2')
    expect(await rowsOf(await open(fillingAt(step)))).toEqual({ a: '1', b: '2' })

    const opened = await open()
    expect(await rowsOf(opened)).toEqual({ a: '1', b: '2' })
    await opened.table.delete('a')
    await former.put('a', 'revived')
    expect(await rowsOf(await open())).toEqual({ b: '2' })
  }
)
