import { open, rename, rm } from 'node:fs/promises'
import { dirname } from 'node:path'

/** Makes the creation, renaming or removal of a folder's entries survive a power cut. */
export async function syncFolder (folder: string): Promise<void> {
  // Windows cannot open a folder, and journals these changes by itself.
  if (process.platform === 'win32') return
  const handle = await open(folder, 'r')
  try {
    await handle.sync()
  } finally {
    await handle.close()
  }
}

/** Replaces a file, for its owner's eyes only. After a crash it is whole: either the old one or the new. */
export async function writeDurably (path: string, content: Uint8Array | string, temporary: string = `${path}.new`): Promise<void> {
  try {
    const handle = await open(temporary, 'w', 0o600)
    try {
      await handle.writeFile(content)
      await handle.sync()
    } finally {
      await handle.close()
    }
    await rename(temporary, path)
  } catch (error) {
    await rm(temporary, { force: true })
    throw error
  }
  await syncFolder(dirname(path))
}
