import {
  appendFileSync,
  lstatSync,
  mkdirSync,
  readFileSync,
  renameSync,
  symlinkSync,
  utimesSync,
  writeFileSync
} from 'node:fs'
import { join } from 'node:path'
import { expect, it, onTestFinished, vi } from 'vitest'
import { Exclusions } from '../../../node/files/exclusions.ts'
import { FileThread } from '../../../node/files/file-thread.ts'
import { readTree } from '../../../node/files/read-tree.ts'
import { systemPath } from '../../../node/files/system-path.ts'
import { walk } from '../../../node/files/walk.ts'
import { range } from '../../../protocols/coding/subsets.ts'
import { MiB, sampleBytes } from '../../support/data.ts'
import { asRead, folderOf, onDisk, ownerAmong } from '../../support/vaults.ts'

async function startedThread(path) {
  const thread = new FileThread()
  onTestFinished(() => thread.close())
  await Promise.all(range(500).map(() => thread.lstat(path)))
  return thread
}

it('gives the content of a file only if it is just as it was listed', async () => {
  const names = ['same', 'grown', 'rewritten', 'replaced', 'linked', 'gone']
  const { path, change } = folderOf(Object.fromEntries(names.map(name => [name, 'one'])))
  const at = name => join(path, name)
  for (const name of names) utimesSync(at(name), 1, 1)
  const thread = await startedThread(path)
  const listed = await Promise.all(names.map(name => thread.lstat(at(name))))
  expect(lstatSync(at('same'), { bigint: true })).toMatchObject(listed[0])

  appendFileSync(at('grown'), '!')
  change({ rewritten: 'two', other: 'one', gone: null })
  utimesSync(at('other'), 1, 1)
  renameSync(at('other'), at('replaced'))
  renameSync(at('linked'), at('moved'))
  symlinkSync('moved', at('linked'))
  const contents = await Promise.all(names.map((name, i) => thread.read(at(name), listed[i])))
  expect(contents.map(bytes => bytes && Buffer.from(bytes).toString())).toEqual([
    'one',
    ...range(5).map(() => undefined)
  ])
})

it('a walk through it finds the same, odd names too, and never looks into what is excluded', async () => {
  const files = Object.fromEntries(range(600).map(i => [`${i % 5}${i % 2 ? '.a' : ''}/${i % 7}/${i % 3}/${i}`, '']))
  const { path: top } = folderOf({ ...files, '1/.weftignore': 'secret/', '1/2/secret/deep/file': '', '2/\ufffd': 'x' })
  mkdirSync(systemPath(`${top}/2/\udcff`))
  writeFileSync(systemPath(`${top}/2/\udcff/\udc80`), '')
  const thread = await startedThread(top)
  const listings = vi.spyOn(thread, 'namesIn')
  async function walked(thread) {
    const found = []
    for await (const { stats: _, ...entry } of walk({ top, thread, filter: new Exclusions(top, []) })) found.push(entry)
    return found
  }

  const found = await walked(thread)
  expect(found).toEqual(await walked())
  expect(found.map(({ path }) => path)).toContain('2/\udcff/\udc80')
  expect(listings.mock.settledResults.filter(({ value }) => value !== undefined).length).toBeGreaterThan(200)
  expect(listings.mock.calls.filter(([folder]) => folder.includes('secret'))).toEqual([])
})

it('a walk through it looks only so far ahead', async () => {
  const { path: top } = folderOf(Object.fromEntries(range(1000).map(i => [`${i % 10}/${i % 100}/${i}/file`, ''])))
  const thread = await startedThread(top)
  const looks = vi.spyOn(thread, 'lstat')
  for await (const { path } of walk({ top, thread })) if (path !== '') break
  expect(looks.mock.calls.length).toSatisfy(count => count > 100 && count <= 10 + 256)
})

it('leaves nobody waiting when it is closed', async () => {
  const { path } = folderOf()
  const thread = await startedThread(path)
  const asked = thread.lstat(path)
  thread.close()
  expect([await asked, await thread.lstat(path)]).toEqual([undefined, undefined])
})

it('a backup of many files goes through it, and still leaves a recovery key out', async () => {
  const { cast, owner } = await ownerAmong('A B')
  const files = Object.fromEntries(range(700).map(i => [`a/${i % 7}/${i}`, `file ${i}`]))
  const { path, change } = folderOf({ ...files, 'z/größe': 'one', 'z/empty': '', 'z/cut': sampleBytes(3 * MiB) })
  symlinkSync('größe', join(path, 'z/link'))
  change({ 'z/note.txt': readFileSync(owner.parts.paths.recoveryKey, 'utf8').match(/weftkey1\w+/)[0] })
  const reads = vi.spyOn(FileThread.prototype, 'read')
  onTestFinished(() => reads.mockRestore())
  const { id, warnings } = await owner.backup(path)

  const quickly = reads.mock.calls.filter((_, i) => reads.mock.settledResults[i].value !== undefined)
  expect(quickly.map(([location]) => location)).toEqual(
    expect.arrayContaining(['größe', 'cut', 'note.txt'].map(name => join(path, 'z', name)))
  )
  expect(warnings).toContainEqual(expect.stringMatching(/note\.txt.*recovery key/))
  change({ 'z/note.txt': null })
  expect(await asRead(cast.peer('A'), id)).toEqual(onDisk(path))
})

it('a file that becomes a recovery key after it was listed is left out too', async () => {
  const { path: top, change } = folderOf({ 'key.txt': '' })
  const excluded = []
  const tree = { top, onExclude: location => excluded.push(location) }
  const listed = []
  for await (const entry of walk(tree)) listed.push(entry)
  change({ 'key.txt': `weftkey1${'q'.repeat(59)}` })
  const read = []
  for await (const { path } of readTree(tree, listed)) read.push(path)
  expect([read, excluded]).toEqual([[''], [join(top, 'key.txt')]])
})
