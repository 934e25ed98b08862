import { readFileSync, rmSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { describe, expect, it } from 'vitest'
import { DAY_MS } from '../../../node/base/units.ts'
import { scratch } from '../../support/data.ts'
import { startSwarm } from '../../support/swarm.ts'
import { asRead, folderOf, ownerAmong } from '../../support/vaults.ts'

async function setUp() {
  let skew = 0
  const owner = (await startSwarm({ peers: 1, now: () => Date.now() + skew })).peer(0)
  const folder = folderOf({ a: 'most of the bytes', b: '', c: '', private: 'secret', scans: '' })
  return {
    owner,
    ...folder,
    stored: async () => Object.keys(await asRead(owner, 'photos:')).join(' '),
    async nextDay() {
      skew += DAY_MS
      await owner.parts.chores.backUp.run()
    }
  }
}

describe("a vault's exclusions", () => {
  it('stay until others are given', async () => {
    const { owner, path, stored } = await setUp()
    await owner.backup(path, { exclude: ['/private'] })
    expect((await owner.backup(path)).warnings).toContainEqual(expect.stringContaining('as before: "/private"'))
    expect(await stored()).toBe('a b c scans')

    const { warnings } = await owner.backup(path, { exclude: ['scans', 'typo'] })
    expect(warnings.join()).toMatch(/No longer left out: "\/private".*Nothing was left out by "typo"/)
    expect(await stored()).toBe('a b c private')
    await owner.backup(path, { exclude: [] })
    await owner.backup(path)
    expect(await stored()).toBe('a b c private scans')
  })

  it('outlast a backup that is interrupted', async () => {
    const { owner, path, stored } = await setUp()
    await owner.backup(path, { exclude: ['scans'] })
    const ending = new AbortController()
    const options = { exclude: ['scans', 'private'], signal: ending.signal, onProgress: () => ending.abort() }
    await expect(owner.backup(path, options)).rejects.toThrow()
    await owner.backup(path)
    expect(await stored()).toBe('a b c')
  })

  it('are not dropped by a backup that is interrupted', async () => {
    const { owner, path, stored } = await setUp()
    await owner.backup(path, { exclude: ['photos/private'], cwd: dirname(path) })
    const ending = new AbortController()
    const options = { exclude: ['scans'], signal: ending.signal, onProgress: () => ending.abort() }
    await expect(owner.backup(path, options)).rejects.toThrow()
    await owner.backup(path)
    expect(await stored()).toBe('a b c')
  })

  it('count as given again by what they mean, and not by their words', async () => {
    const { owner, path, stored } = await setUp()
    const exclude = ['photos/private']
    await owner.backup(path, { exclude, cwd: dirname(path) })
    await owner.link('photos')
    await expect(owner.backup(path, { exclude, cwd: scratch() })).rejects.toMatchObject({ code: 'unconfirmed' })
    await owner.backup(path, { exclude: [join(path, 'private')] })
    expect(await stored()).toBe('a b c scans')
  })

  it('are dropped from under a link only with a yes', async () => {
    const { owner, path, stored } = await setUp()
    await owner.backup(path, { exclude: ['/private'] })
    await owner.link('photos')
    await expect(owner.backup(path, { exclude: ['scans'] })).rejects.toMatchObject({ code: 'unconfirmed' })
    expect(await stored()).toBe('a b c scans')
    await owner.backup(path, { exclude: ['scans'], yes: true })
    expect(await stored()).toBe('a b c private')
  })

  it('hold on another machine for the same path, and for another must be given again if there is a link', async () => {
    const { cast, owner } = await ownerAmong('A B')
    const { path } = folderOf({ a: '', private: '' })
    await owner.backup(path, { exclude: ['private'] })
    await owner.link('photos')
    await cast.join('laptop', { as: 'owner' })
    await cast.peer('laptop').takeVault('photos')
    const elsewhere = folderOf({ a: '', private: '' }).path
    await expect(cast.peer('laptop').backup(elsewhere)).rejects.toThrow('does not know what its backups have left out')
    expect(await cast.peer('laptop').backup(path)).toMatchObject({ files: 1 })
  })

  it('follow their list under a schedule, which stores nothing while that is missing', async () => {
    const { owner, path, change, stored, nextDay } = await setUp()
    const list = join(scratch(), 'skip.txt')
    writeFileSync(list, 'scans\n')
    await owner.backup(path, { excludeFrom: [list] })
    await owner.schedule('photos', DAY_MS)
    writeFileSync(list, `${path}/private\n`)
    await nextDay()
    expect(await stored()).toBe('a b c scans')

    rmSync(list)
    change({ d: '' })
    await nextDay()
    expect(await stored()).toBe('a b c scans')
    expect((await owner.status()).problems.join()).toContain(`Cannot read the list of exclusions "${list}"`)
  })
})

it('a note with a recovery key in it keeps its previous copy, which a schedule reports', async () => {
  const { owner, path, change, stored, nextDay } = await setUp()
  const key = readFileSync(owner.parts.paths.recoveryKey, 'utf8')
  await owner.backup(path)
  await owner.schedule('photos', DAY_MS, { keepLast: 1 })
  change({ private: `${'A long note. '.repeat(100)}${key}`, bare: key })
  await nextDay()
  expect([await stored(), (await owner.versions('photos')).length]).toEqual(['a b c private scans', 1])
  expect((await owner.status()).problems.join()).toMatch(/earlier copies of 1 item/)
})

it('a recovery sheet is left out of a backup that is then complete, unless notes have been added to it', async () => {
  const { owner, path, change, stored } = await setUp()
  const sheet = readFileSync((await owner.saveKey(join(path, 'sheet.txt'))).path, 'utf8')
  expect(await owner.backup(path)).toMatchObject({ skipped: [] })
  change({ 'sheet.txt': `${sheet}\nThe safe opens with 1234.\n` })
  expect((await owner.backup(path)).skipped).toHaveLength(1)
  expect(await stored()).not.toContain('sheet')
})
