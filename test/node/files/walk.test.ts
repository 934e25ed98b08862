import fc from 'fast-check'
import { expect, it } from 'vitest'
import { systemPath } from '../../../node/files/system-path.ts'
import { walk } from '../../../node/files/walk.ts'
import { comparePaths } from '../../../protocols/format/entry.ts'
import { create, folderWith } from './trees.ts'

async function pathsIn(walking) {
  const paths = []
  for await (const { path } of walking) paths.push(path)
  return paths
}

it("gives every entry once, in the order of the paths' bytes", async () => {
  const name = fc.constantFrom('a', 'a-', 'a-.', 'a.', 'a.b', 'a0', 'b', 'ｚ', '🧵')
  const treeOf = depth =>
    fc.dictionary(name, depth === 0 ? fc.constant('') : fc.oneof(fc.constant(''), treeOf(depth - 1)), { maxKeys: 6 })
  const beneath = tree =>
    Object.entries(tree).flatMap(([name, child]) => [name, ...beneath(child).map(path => `${name}/${path}`)])
  await fc.assert(
    fc.asyncProperty(treeOf(2), async tree => {
      expect(await pathsIn(walk({ top: folderWith(tree) }))).toEqual(['', ...beneath(tree)].sort(comparePaths))
    }),
    { numRuns: 50 }
  )
})

it('looks into a folder only when it draws near', async () => {
  const top = folderWith({ a: '', b: { c: {} } })
  const walking = walk({ top })
  await walking.next()
  await walking.next()
  create(`${top}/b/c/late`, '')
  expect(await pathsIn(walking)).toEqual(['b', 'b/c', 'b/c/late'])
})

it('gives Windows its paths as text, with the prefix that long ones need', () => {
  expect(systemPath('C:\\Users\\me/tree/é', 'win32')).toBe('\\\\?\\C:\\Users\\me\\tree\\é')
  expect(systemPath('\\\\nas\\share/tree', 'win32')).toBe('\\\\?\\UNC\\nas\\share\\tree')
})
