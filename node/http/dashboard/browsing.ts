// Fetches what is being browsed: one of my vaults, and what a friend has sent. Each step makes a new `Folder`, so a
// late answer lands in one that is no longer shown.
import type { Entry } from '../../../protocols/format/entry.ts'
import { call, CallError, messageOf } from './api.ts'
import { isLink, parsePlace, referenceTo, within, type Place } from './places.ts'
import { changed, state, type Folder, type OpenVault } from './state.ts'

export const ENTRIES_AT_ONCE = 100
export const VERSIONS_AT_ONCE = 30
const NATURAL_ORDER = new Intl.Collator('en', { numeric: true })

async function entriesAt(place: Place): Promise<Entry[]> {
  return (await call('objects/entries', { reference: referenceTo(place) })).entries
}

/** A file lists as itself, just like a folder with that one file in it. Only the folder has something beneath it. */
async function isFileAt(place: Place, entries: readonly Entry[]): Promise<boolean> {
  if (entries.length !== 1 || entries[0].type !== 'file') return false
  try {
    await entriesAt(within(place, entries[0].path))
    return false
  } catch (error) {
    if (error instanceof CallError && error.status === 404) return true
    throw error
  }
}

async function load(folder: Folder): Promise<void> {
  try {
    const entries = await entriesAt(folder)
    folder.isFile = await isFileAt(folder, entries)
    folder.entries = entries.sort(
      (a, b) => Number(b.type === 'folder') - Number(a.type === 'folder') || NATURAL_ORDER.compare(a.path, b.path)
    )
    folder.error = undefined
  } catch (error) {
    folder.entries = undefined
    folder.error = messageOf(error)
  }
  changed()
}

function folderAt({ head, path }: Place): Folder {
  return { head, path, isFile: false, shown: ENTRIES_AT_ONCE }
}

export async function browse(parent: { folder?: Folder }, place: Place): Promise<void> {
  parent.folder = folderAt(place)
  changed()
  await load(parent.folder)
}

/** The version being browsed stays, unless it has been pruned. */
async function loadVersions(vault: OpenVault): Promise<void> {
  try {
    vault.versions = (await call('vaults/versions', { reference: `${vault.name}:` })).versions.reverse()
    vault.error = undefined
  } catch (error) {
    vault.error = messageOf(error)
  }
  changed()
  const { versions = [], folder } = vault
  if (versions.length > 0 && !versions.some(({ id }) => id === folder?.head))
    await browse(vault, { head: versions[0].id, path: folder?.path ?? '' })
}

export async function toggleVault(name: string): Promise<void> {
  const openVault = state.openVault?.name === name ? undefined : { name, shown: VERSIONS_AT_ONCE }
  changed({ openVault })
  if (openVault !== undefined) await loadVersions(openVault)
}

export async function openPasted(pasted: string): Promise<void> {
  const received: typeof state.received = { opening: true }
  changed({ received })
  try {
    const folder = folderAt(parsePlace(pasted))
    // The peer would list an object of mine by the start of its ID, but the gateway needs all of it.
    if (!isLink(folder)) folder.head = (await call('objects/identify', { references: [folder.head] })).objects[0].id
    await load(folder)
    if (folder.error === undefined) received.folder = folder
    else received.error = folder.error
  } catch (error) {
    received.error = messageOf(error)
  }
  received.opening = false
  changed()
}

/** Fetches again what may have moved on: an open vault's history, and whatever a link names. */
export async function keepUp(): Promise<void> {
  const { openVault, received, inventory } = state
  const listed = inventory?.vaults.find(({ name }) => name === openVault?.name)
  const isStale = listed?.versions !== openVault?.versions?.length || listed?.updatedAt !== openVault?.versions?.[0]?.at
  if (openVault !== undefined && listed !== undefined && isStale) await loadVersions(openVault)
  if (received.folder !== undefined && isLink(received.folder)) await load(received.folder)
}
