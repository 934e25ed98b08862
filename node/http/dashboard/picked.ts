// What a drop or a file picker hands over, as things to store.
import { quoted } from './text.ts'

/** A file, or with no `file` a folder. The top one has the empty path. */
export interface PickedEntry {
  path: string
  file?: File
}

/** One object to be. A large folder takes a while to walk, so that waits for its turn. */
export interface Picked {
  name: string
  entries: () => Promise<PickedEntry[]>
}

export function fromFile(file: File): Picked {
  return { name: file.name, entries: async () => [{ path: '', file }] }
}

/** A folder picker gives only the files, so the folders are inferred and empty ones are missed. */
export function fromFolderPicker(files: readonly File[]): Picked {
  const entries = new Map<string, PickedEntry>()
  for (const file of files) {
    const names = file.webkitRelativePath.split('/').slice(1)
    for (let depth = 0; depth <= names.length; depth++) {
      const path = names.slice(0, depth).join('/')
      entries.set(path, depth === names.length ? { path, file } : { path })
    }
  }
  return { name: files[0].webkitRelativePath.split('/')[0], entries: async () => [...entries.values()] }
}

async function walk(entry: FileSystemEntry, path: string, found: PickedEntry[]): Promise<PickedEntry[]> {
  // The browser's own message names no file.
  const naming =
    (reject: (error: Error) => void) =>
    (error: DOMException): void => {
      reject(new Error(`Cannot store ${quoted(entry.fullPath.slice(1))}: ${error.message}`))
    }
  if (entry.isFile) {
    found.push({
      path,
      file: await new Promise((resolve, reject) => {
        ;(entry as FileSystemFileEntry).file(resolve, naming(reject))
      })
    })
    return found
  }
  found.push({ path })
  const reader = (entry as FileSystemDirectoryEntry).createReader()
  const nextBatch = async (): Promise<FileSystemEntry[]> =>
    await new Promise((resolve, reject) => {
      reader.readEntries(resolve, naming(reject))
    })
  for (let batch = await nextBatch(); batch.length > 0; batch = await nextBatch()) {
    await Promise.all(
      batch.map(async child => await walk(child, path === '' ? child.name : `${path}/${child.name}`, found))
    )
  }
  return found
}

/** Call it during the drop event: the items are gone afterwards. */
export function fromDrop({ items }: DataTransfer): Picked[] {
  return [...items].flatMap(item => {
    const entry = item.webkitGetAsEntry()
    const file = item.getAsFile()
    if (entry?.isDirectory === true) return [{ name: entry.name, entries: async () => await walk(entry, '', []) }]
    return file === null ? [] : [fromFile(file)]
  })
}
