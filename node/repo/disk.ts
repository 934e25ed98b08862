import { mkdir, open, readdir, readFile, rename, rm, stat, statfs, utimes, type FileHandle } from 'node:fs/promises'

export type DiskFile = Pick<FileHandle, 'read' | 'writev' | 'writeFile' | 'sync' | 'datasync' | 'close'>

/** The file operations behind the share folder and durable writes. Each is that of `node:fs/promises`. */
export interface Disk {
  open: (path: string, flags: 'r' | 'w' | 'wx+', mode?: number) => Promise<DiskFile>
  mkdir: (path: string, options: { recursive: true; mode?: number }) => Promise<string | undefined>
  readdir: (path: string) => Promise<string[]>
  readFile: (path: string) => Promise<Buffer>
  rename: (from: string, to: string) => Promise<void>
  rm: (path: string, options: { force: true; recursive?: boolean }) => Promise<void>
  stat: (path: string) => Promise<{ size: number; mtimeMs: number }>
  statfs: (path: string) => Promise<{ type: number; bavail: number; blocks: number; bsize: number }>
  utimes: (path: string, accessed: Date, modified: Date) => Promise<void>
}

export const systemDisk: Disk = { open, mkdir, readdir, readFile, rename, rm, stat, statfs, utimes }
