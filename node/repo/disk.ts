import { execFile } from 'node:child_process'
import type { StatsFs } from 'node:fs'
import { mkdir, open, readdir, readFile, rename, rm, stat, statfs, type FileHandle } from 'node:fs/promises'
import { promisify } from 'node:util'
import { LRUCache } from 'lru-cache'
import { ignore } from '../base/environment.ts'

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
  /** Blocks are counted in `frsize`. */
  statfs: (path: string) => Promise<{ type: number; bavail: number; blocks: number; frsize: number }>
}

const FUSE = 0x65735546
const USUAL_BLOCK_BYTES = 4096
const STAT_MS = 10_000

const fragmentSizes = new LRUCache<string, number>({ max: 64 })

/**
 * Node gives `frsize` only in its newest releases. On Linux `bsize` is the best size for a transfer, which on a Docker
 * Desktop mount is 256 times as much, so `stat` is asked wherever the two may differ.
 */
async function statfsInFragments(path: string): ReturnType<Disk['statfs']> {
  const { type, bavail, blocks, bsize, frsize }: StatsFs & { frsize?: number } = await statfs(path)
  const mayDiffer = process.platform === 'linux' && (type === FUSE || bsize > USUAL_BLOCK_BYTES)
  const key = `${type} ${bsize} ${path}`
  if (frsize === undefined && mayDiffer && !fragmentSizes.has(key)) {
    const asked = promisify(execFile)('stat', ['-f', '-c', '%S', '--', path], { timeout: STAT_MS })
    await asked.then(({ stdout }) => fragmentSizes.set(key, Number(stdout)), ignore)
  }
  return { type, bavail, blocks, frsize: frsize || fragmentSizes.get(key) || bsize }
}

export const systemDisk: Disk = { open, mkdir, readdir, readFile, rename, rm, stat, statfs: statfsInFragments }

export async function exists(path: string, disk: Disk = systemDisk): Promise<boolean> {
  return (await disk.stat(path).catch(ignore)) !== undefined
}
