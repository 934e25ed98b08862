import { dirname } from 'node:path'
import { systemDisk, type Disk } from './disk.ts'

/** Makes the creation, renaming or removal of a folder's entries survive a power cut. */
export async function syncFolder (folder: string, disk: Disk): Promise<void> {
  // Windows cannot open a folder, and journals these changes by itself.
  if (process.platform === 'win32') return
  const handle = await disk.open(folder, 'r')
  try {
    await handle.sync()
  } finally {
    await handle.close()
  }
}

/** Replaces a file, for its owner's eyes only. After a crash it is whole: either the old one or the new. */
export async function writeDurably (
  path: string,
  content: Uint8Array | string,
  disk: Disk = systemDisk,
  temporary: string = `${path}.new`
): Promise<void> {
  try {
    const handle = await disk.open(temporary, 'w', 0o600)
    try {
      await handle.writeFile(content)
      await handle.sync()
    } finally {
      await handle.close()
    }
    await disk.rename(temporary, path)
  } catch (error) {
    await disk.rm(temporary, { force: true })
    throw error
  }
  await syncFolder(dirname(path), disk)
}
