// Keeps Weft's repos and recovery keys out of a picked folder, by the rules of ../../files/repos.ts.
import type { PickedEntry } from './picked.ts'
import { quoted } from './text.ts'

const KEY_NAME = 'recovery.key'
const IDENTITY_NAME = 'identity'
const STATE_NAMES = ['ports.json', 'running.json', 'lock', 'db', 'shares']
const PART_NAMES = [KEY_NAME, IDENTITY_NAME, 'config.json', ...STATE_NAMES]
const SHARE_MARKER = 'WEFT-SHARES.txt'

const RECOVERY_KEY = /weftkey1[a-z0-9]{59}/i
const KEY_BYTES = 67
const MAX_KEY_FILE_BYTES = 256
const MAX_PART_BYTES = 64 * 1024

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
    ?.slice(0, MAX_PART_BYTES)
    .text()
    .catch(() => '')
  return text?.replaceAll('\0', '') ?? ''
}

async function isKeyFile(file: File): Promise<boolean> {
  const limit = file.name === KEY_NAME ? MAX_PART_BYTES : MAX_KEY_FILE_BYTES
  return file.size >= KEY_BYTES && file.size <= limit && RECOVERY_KEY.test(await startOf(file))
}

function isPartName(name: string): boolean {
  return PART_NAMES.some(part => name === part || name.startsWith(`${part}.`))
}

async function isRepo(children: Children): Promise<boolean> {
  const key = children.get(KEY_NAME)
  const identity = children.get(IDENTITY_NAME)
  if (identity !== undefined) return key !== undefined || (await startOf(identity.file)).includes('peerSeed')
  if (!RECOVERY_KEY.test(await startOf(key?.file))) return false
  return STATE_NAMES.some(name => children.has(name)) || [...children.keys()].every(isPartName)
}

async function reasonToExclude({ file }: PickedEntry, children: Children): Promise<string | undefined> {
  if (file !== undefined) return (await isKeyFile(file)) ? 'it is a Weft recovery key' : undefined
  if (await isRepo(children)) return 'it is a Weft repo, which holds secret keys'
  return children.has(SHARE_MARKER) ? 'it is the share folder of a Weft peer' : undefined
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
  for (const entry of pending) {
    const children = folders.get(entry.path) ?? new Map<string, PickedEntry>()
    const reason = await reasonToExclude(entry, children)
    if (reason === undefined) {
      screened.entries.push(entry)
      for (const child of children.values()) pending.push(child)
    } else if (entry.path === '') {
      throw new Error(`Cannot store ${quoted(name)}: ${reason}.`)
    } else {
      screened.warnings.push(`Left out ${quoted(`${name}/${entry.path}`)}: ${reason}.`)
    }
  }
  return screened
}
