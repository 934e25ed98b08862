import { ClassicLevel, type DatabaseOptions } from 'classic-level'
import { systemDisk, type Disk } from './disk.ts'

export type Level<Key = string> = Pick<
  ClassicLevel<Key, Buffer>,
  'open' | 'close' | 'get' | 'getMany' | 'put' | 'del' | 'batch' | 'keys' | 'iterator'
>

/** Where a peer keeps its own state. */
export interface Storage {
  disk: Disk
  /** A LevelDB in a folder of that disk, not yet open. */
  level: <Key>(folder: string, options: DatabaseOptions<Key, Buffer>) => Level<Key>
}

export const systemStorage: Storage = {
  disk: systemDisk,
  level: (folder, options) => new ClassicLevel(folder, options)
}
