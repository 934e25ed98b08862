import { isAbsolute, relative, sep } from 'node:path'
import { WeftError } from '../../../protocols/errors.ts'
import { quoted } from '../../../protocols/format/names.ts'
import type { UserFiles } from '../../files/user-files.ts'

/** The paths in the tree at `top` that `--drop-stale` names. They need not exist, and `top` may be a link. */
export async function pathsToDrop(files: UserFiles, top: string, locations: readonly string[] = []): Promise<string[]> {
  if (locations.length === 0) return []
  const tops = [top, await files.realLocation(top)]
  return locations.map(location => {
    const path = tops
      .map(each => relative(each, location))
      .find(each => !isAbsolute(each) && each.split(sep)[0] !== '..')
    if (path === undefined)
      throw new WeftError('usage', `--drop-stale takes a path within ${quoted(top)}, and ${quoted(location)} is not.`)
    return path.split(sep).join('/')
  })
}
