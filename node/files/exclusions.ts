import { constants } from 'node:fs'
import { open } from 'node:fs/promises'
import ignore, { type Ignore } from 'ignore'
import { parentOf } from '../../protocols/format/entry.ts'
import { decodeText, patternsIn } from '../repo/text-file.ts'
import type { Filter } from './omissions.ts'
import { reasonOf } from './system-errors.ts'
import { childPath, locationOf, systemPath } from './system-path.ts'

const RULES_NAME = '.weftignore'
const CACHE_TAG_NAME = 'CACHEDIR.TAG'
const CACHE_TAG = 'Signature: 8a477f597d28d172789f06886806bc55'
const MAX_RULES_BYTES = 256 * 1024

async function startOf(location: string, bytes: number): Promise<Buffer> {
  const file = await open(systemPath(location), constants.O_RDONLY | constants.O_NONBLOCK)
  try {
    const { buffer, bytesRead } = await file.read(Buffer.allocUnsafe(bytes), 0, bytes, 0)
    return buffer.subarray(0, bytesRead)
  } finally {
    await file.close()
  }
}

function rulesOf(patterns: readonly string[]): Ignore {
  return ignore({ ignorecase: false, allowRelativePaths: true }).add(patterns.map(pattern => pattern.normalize('NFC')))
}

/** What a backup leaves out: the given patterns first, then each `.weftignore` from the nearest up, and all in a cache folder. */
export class Exclusions implements Filter {
  readonly #top: string
  readonly #given?: Ignore
  /** By folder. */
  readonly #rules = new Map<string, Ignore>()

  constructor(top: string, patterns: readonly string[]) {
    this.#top = top
    this.#given = patterns.length === 0 ? undefined : rulesOf(patterns)
  }

  async enter(folder: string, names: readonly string[]): Promise<readonly string[]> {
    const inFolder = (name: string): string => locationOf(this.#top, childPath(folder, name))
    if (names.includes(CACHE_TAG_NAME)) {
      const start = await startOf(inFolder(CACHE_TAG_NAME), CACHE_TAG.length).catch(() => '')
      if (start.toString() === CACHE_TAG) return [CACHE_TAG_NAME]
    }
    if (names.includes(RULES_NAME)) this.#rules.set(folder, await readRules(inFolder(RULES_NAME)))
    return names
  }

  excludes(path: string, isFolder: boolean): boolean {
    if (this.#given === undefined && this.#rules.size === 0) return false
    const verdictOf = (rules: Ignore | undefined, folder: string): boolean | undefined => {
      const relative = folder === '' ? path : path.slice(folder.length + 1)
      const verdict = rules?.test(relative.normalize('NFC') + (isFolder ? '/' : ''))
      return verdict?.ignored === true || verdict?.unignored === true ? verdict.ignored : undefined
    }
    let verdict = verdictOf(this.#given, '')
    for (let folder = path; verdict === undefined && folder !== '';) {
      folder = parentOf(folder)
      verdict = verdictOf(this.#rules.get(folder), folder)
    }
    return verdict ?? false
  }
}

/** Without its rules a folder is not backed up at all, since they may be there to keep secrets out. */
async function readRules(location: string): Promise<Ignore> {
  const bytes = await startOf(location, MAX_RULES_BYTES + 1).catch((error: unknown) => {
    throw new Error(`its ${RULES_NAME} cannot be read: ${reasonOf(error)}`)
  })
  if (bytes.length > MAX_RULES_BYTES) throw new Error(`its ${RULES_NAME} is larger than ${MAX_RULES_BYTES} bytes`)
  return rulesOf(patternsIn(decodeText(bytes)))
}
