import { dirname } from 'node:path'
import { systemCode } from '../../protocols/errors.ts'
import { systemDisk, type Disk } from './disk.ts'

/** How systems say that a folder is not a thing that can be synced here, as on SMB. None of these is a failed write. */
const NO_FOLDER_SYNC = ['EINVAL', 'ENOTSUP', 'ENOSYS', 'EISDIR', 'EBADF', 'EACCES', 'EPERM']

/** Makes the creation, renaming or removal of a folder's entries survive a power cut, where the system offers that. */
export async function syncFolder(folder: string, disk: Disk): Promise<void> {
  // Windows cannot open a folder, and journals these changes by itself.
  if (process.platform === 'win32') return
  try {
    const handle = await disk.open(folder, 'r')
    await handle.sync().finally(async () => {
      await handle.close()
    })
  } catch (error) {
    if (!NO_FOLDER_SYNC.includes(systemCode(error) ?? '')) throw error
  }
}

/** Writes a file for its owner's eyes only, and syncs its content but not its name. */
export async function writeSynced(path: string, content: Uint8Array | string, disk: Disk): Promise<void> {
  const handle = await disk.open(path, 'w', 0o600)
  try {
    await handle.writeFile(content)
    await handle.sync()
  } finally {
    await handle.close()
  }
}

/** Replaces a file, for its owner's eyes only. After a crash it is whole: either the old one or the new. */
export async function writeDurably(path: string, content: Uint8Array | string, disk = systemDisk): Promise<void> {
  const temporary = `${path}.new`
  try {
    await writeSynced(temporary, content, disk)
    await disk.rename(temporary, path)
  } catch (error) {
    await disk.rm(temporary, { force: true })
    throw error
  }
  await syncFolder(dirname(path), disk)
}
