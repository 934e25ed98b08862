import ignore, { type Ignore } from 'ignore'
import { systemCode } from '../../protocols/errors.ts'
import { asBuffer } from '../../protocols/format/bytes.ts'
import { MAX_LIST_BYTES, patternsIn } from '../repo/text-file.ts'
import type { Filter } from './omissions.ts'
import { reasonOf } from './system-errors.ts'
import { childPath, locationOf } from './system-path.ts'
import type { UserFiles } from './user-files.ts'

const RULES_NAME = '.weftignore'
const CACHE_TAG_NAME = 'CACHEDIR.TAG'
const CACHE_TAG = 'Signature: 8a477f597d28d172789f06886806bc55'

/** A pattern as in a .gitignore at the top of the tree, and how the user spelled it. */
export interface GivenPattern {
  pattern: string
  typed: string
}

/** Patterns, and the folder that they are relative to. */
interface Rules {
  folder: string
  patterns: Ignore
}

interface Shared {
  top: string
  files: UserFiles
  /** As they were typed. */
  unused: Set<string>
}

export function noPatterns(): Ignore {
  return ignore({ ignorecase: false, allowRelativePaths: true })
}

/** By depth: patterns that let through every folder down to there, and match nothing deeper. */
const OPEN_FOLDERS = [noPatterns()]

/**
 * For the entries of one folder. Git judges an entry by its own path, once its folder has been let in. The library also
 * judges the folders above it, by these patterns alone, and remembers every path for as long as the matcher lives.
 */
function matcherIn(folder: string, { folder: base, patterns }: Rules): Ignore {
  const depthOf = (path: string): number => (path === '' ? 0 : path.split('/').length)
  const depth = depthOf(folder) - depthOf(base)
  for (let next = OPEN_FOLDERS.length; next <= depth; next++)
    OPEN_FOLDERS.push(
      noPatterns()
        .add(OPEN_FOLDERS[next - 1])
        .add(`!/${'*/'.repeat(next)}`)
    )
  return noPatterns().add(patterns).add(OPEN_FOLDERS[depth])
}

export async function readPatterns(files: UserFiles, location: string): Promise<string[]> {
  return patternsIn((await files.startOf(location, MAX_LIST_BYTES + 1, { followLink: true })).content)
}

/** Without its rules a folder is not backed up at all, since they may be there to keep secrets out. */
async function rulesIn({ top, files }: Shared, folder: string): Promise<Rules[]> {
  try {
    const patterns = await readPatterns(files, locationOf(top, childPath(folder, RULES_NAME)))
    return [{ folder, patterns: noPatterns().add(patterns.map(pattern => pattern.normalize('NFC'))) }]
  } catch (error) {
    if (systemCode(error) === 'EISDIR') return []
    throw new Error(`its ${RULES_NAME} cannot be read: ${reasonOf(error)}`, { cause: error })
  }
}

async function isCache({ top, files }: Shared, folder: string): Promise<boolean> {
  const location = locationOf(top, childPath(folder, CACHE_TAG_NAME))
  const start = await files.startOf(location, CACHE_TAG.length, { followLink: true }).catch(() => undefined)
  return start !== undefined && asBuffer(start.content).toString() === CACHE_TAG
}

/** `given` goes before `found`, which has the nearest first. */
function filterIn(shared: Shared, folder: string, given: readonly Rules[], found: readonly Rules[]): Filter {
  const all = [...given, ...found]
  const matchers: Ignore[] = []
  return {
    excludes(path, isFolder) {
      for (const [i, rules] of all.entries()) {
        const relative = rules.folder === '' ? path : path.slice(rules.folder.length + 1)
        matchers[i] ??= matcherIn(folder, rules)
        const { ignored, unignored, rule } = matchers[i].test(relative.normalize('NFC') + (isFolder ? '/' : ''))
        if (rule?.mark !== undefined) shared.unused.delete(rule.mark)
        if (ignored || unignored) return ignored
      }
      return false
    },
    async enter(inner, names) {
      if (names.includes(CACHE_TAG_NAME) && (await isCache(shared, inner)))
        return { names: [CACHE_TAG_NAME], filter: filterIn(shared, inner, given, found) }
      const own = names.includes(RULES_NAME) ? await rulesIn(shared, inner) : []
      return { names, filter: filterIn(shared, inner, given, [...own, ...found]) }
    },
    async enterUnread(inner, had) {
      // Its own rules cannot be read, and may have let in what those above it leave out.
      return filterIn(shared, inner, given, found.length > 0 && (await had(RULES_NAME)) ? [] : found)
    }
  }
}

export interface Exclusions extends Filter {
  /** The given patterns that have left nothing out so far. */
  unused: ReadonlySet<string>
}

/** What a backup leaves out: the given patterns first, then each `.weftignore` from the nearest up, and all in a cache folder. */
export function exclusionsOf(files: UserFiles, top: string, given: readonly GivenPattern[]): Exclusions {
  const patterns = noPatterns()
  for (const { pattern, typed } of given) patterns.add({ pattern: pattern.normalize('NFC'), mark: typed })
  const unused = new Set(given.map(({ typed }) => typed).filter(typed => !typed.startsWith('!')))
  return { ...filterIn({ top, files, unused }, '', given.length === 0 ? [] : [{ folder: '', patterns }], []), unused }
}
