// Keeps Weft's repos and recovery keys out of a picked folder, by the rules of ../../files/repos.ts.
import type { PickedEntry } from './picked.ts'
import { quoted } from './text.ts'

const KEY_NAME = 'recovery.key'
const IDENTITY_NAME = 'identity'
const STATE_NAMES = [
  'ports.json',
  'running.json',
  'lock',
  'db',
  'machine-state',
  'shares',
  'vault-cache',
  'key-exported'
]
const PART_NAMES = [KEY_NAME, IDENTITY_NAME, 'config.json', ...STATE_NAMES]
const SHARE_MARKER = 'WEFT-SHARES.txt'
const SHARE_MARKER_START = "This folder holds shares of other people's files."
const SHARE_FOLDER_PART = /^(WEFT-SHARES\.txt|RENEWED\.txt|incoming|more|[0-9a-f]{64}-[0-9a-f]{64}.+)$/

/** The page has no code for the checksum, so it goes by the alphabet. */
const RECOVERY_KEY = /weftkey1(?:[\s>]*[02-9ac-hj-np-z]){59}/i
const MAX_BARE_KEY_BYTES = 256
const MAX_SEARCHED_BYTES = 1024 * 1024

/** A folder's entries, by name. */
type Children = ReadonlyMap<string, PickedEntry>

export interface Screened {
  entries: PickedEntry[]
  warnings: string[]
}

function parentOf(path: string): string {
  return path.slice(0, Math.max(0, path.lastIndexOf('/')))
}

/** A file that cannot be read says nothing here, and fails the upload if it is sent. */
async function startOf(file: File | undefined): Promise<string> {
  const text = await file
    ?.slice(0, MAX_SEARCHED_BYTES)
    .text()
    .catch(() => '')
  return text?.replaceAll('\0', '') ?? ''
}

function isPartName(name: string): boolean {
  return PART_NAMES.some(part => name === part || name.startsWith(`${part}.`))
}

async function hasRepo(children: Children): Promise<boolean> {
  if ((await startOf(children.get(IDENTITY_NAME)?.file)).includes('hpeerSeedX ')) return true
  if (!RECOVERY_KEY.test(await startOf(children.get(KEY_NAME)?.file))) return false
  return STATE_NAMES.some(name => children.has(name)) || [...children.keys()].every(isPartName)
}

async function hasShares(children: Children): Promise<boolean> {
  return (await startOf(children.get(SHARE_MARKER)?.file)).startsWith(SHARE_MARKER_START)
}

async function reasonToExclude({ file }: PickedEntry, children: Children): Promise<string | undefined> {
  if (file === undefined) {
    if ([...children.keys()].every(isPartName) && (await hasRepo(children)))
      return 'it is a Weft repo, which holds secret keys'
    const hasOnlyShares =
      [...children.keys()].every(name => SHARE_FOLDER_PART.test(name)) && (await hasShares(children))
    return hasOnlyShares ? 'it is the share folder of a Weft peer' : undefined
  }
  if (file.size > MAX_SEARCHED_BYTES || !RECOVERY_KEY.test(await startOf(file))) return undefined
  return file.size <= MAX_BARE_KEY_BYTES ? 'it is a Weft recovery key' : 'it has a Weft recovery key in it'
}

function childrenByFolder(entries: readonly PickedEntry[]): Map<string, Children> {
  const folders = new Map<string, Map<string, PickedEntry>>()
  for (const entry of entries.filter(({ path }) => path !== '')) {
    const children = folders.get(parentOf(entry.path)) ?? new Map<string, PickedEntry>()
    folders.set(parentOf(entry.path), children.set(entry.path.slice(entry.path.lastIndexOf('/') + 1), entry))
  }
  return folders
}

/** Throws if the top is itself left out. A page cannot see whether a key was picked from within a repo. */
export async function withoutRepos(name: string, picked: readonly PickedEntry[]): Promise<Screened> {
  const folders = childrenByFolder(picked)
  const screened: Screened = { entries: [], warnings: [] }
  const pending = picked.filter(({ path }) => path === '')
  const repoParts = new Set<PickedEntry>()
  for (const entry of pending) {
    const children = folders.get(entry.path) ?? new Map<string, PickedEntry>()
    const reason = repoParts.has(entry)
      ? 'it is part of a Weft repo, which holds secret keys'
      : await reasonToExclude(entry, children)
    if (reason === undefined) {
      screened.entries.push(entry)
      const isRepo = await hasRepo(children)
      const holdsShares = await hasShares(children)
      if (holdsShares)
        screened.warnings.push(`Left out the shares that a Weft peer keeps in ${quoted(`${name}/${entry.path}`)}.`)
      for (const [name, child] of children) {
        if (holdsShares && SHARE_FOLDER_PART.test(name)) continue
        if (isRepo && isPartName(name)) repoParts.add(child)
        pending.push(child)
      }
    } else if (entry.path === '') {
      throw new Error(`Cannot store ${quoted(name)}: ${reason}.`)
    } else {
      screened.warnings.push(`Left out ${quoted(`${name}/${entry.path}`)}: ${reason}.`)
    }
  }
  return screened
}
