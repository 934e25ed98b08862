import { join } from 'node:path'
import { systemCode } from '../../../protocols/errors.ts'
import { DAY_MS, HOUR_MS } from '../../base/units.ts'
import type { Disk } from '../../repo/disk.ts'
import { writeDurably } from '../../repo/durable.ts'
import type { FolderHealth } from './folder-health.ts'

const NOTE = 'RENEWED.txt'
/** FAT keeps times to two seconds. */
const PRECISION_MS = 2000
/** Far less than the slack that a lease of the usual length is given. */
const NOTE_EVERY_MS = HOUR_MS
const WARN_FOR_MS = 7 * DAY_MS

/**
 * A lease is recorded as its file's modification time. Where that cannot be set, a note gives the last renewal of
 * any share, and after a restart it stands for all of them: a lease may then last too long, but never too short.
 */
export class LeaseTimes {
  readonly #folder: string
  readonly #disk: Disk
  readonly #health: FolderHealth
  #notedAt = -Infinity

  constructor(folder: string, disk: Disk, health: FolderHealth) {
    this.#folder = folder
    this.#disk = disk
    this.#health = health
  }

  async load(): Promise<void> {
    const note = await this.#health.attempt(async () => await this.#disk.readFile(join(this.#folder, NOTE)))
    this.#notedAt = typeof note === 'string' ? -Infinity : Date.parse(note.toString().trim()) || -Infinity
  }

  renewedAt(modifiedAt: number): number {
    return Math.max(modifiedAt, this.#notedAt)
  }

  async record(path: string, now: number): Promise<void> {
    if ((await this.#setTime(path, now)) || Math.abs(now - this.#notedAt) < NOTE_EVERY_MS) return
    const note = `${new Date(now).toISOString()}\n`
    await this.#health.writing(writeDurably(join(this.#folder, NOTE), note, this.#disk))
    this.#notedAt = now
  }

  warnings(now: number): string[] {
    if (now - this.#notedAt > WARN_FOR_MS) return []
    return [
      `The share folder ${this.#folder} does not let this peer set file times, so each restart renews ` +
        'every lease, and abandoned shares stay longer. Check who owns the files, and how the disk is mounted.'
    ]
  }

  /** Some file systems refuse, and some agree and do nothing. A file that has just gone needs no time. */
  async #setTime(path: string, now: number): Promise<boolean> {
    try {
      await this.#disk.utimes(path, new Date(now), new Date(now))
      return (await this.#disk.stat(path)).mtimeMs >= now - PRECISION_MS
    } catch (error) {
      return systemCode(error) === 'ENOENT'
    }
  }
}
