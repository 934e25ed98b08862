import type { Random } from '../../protocols/coding/random.ts'

/** Never give it a content ID, a file name, a key or a row. */
export type Log = Record<'debug' | 'info' | 'warn' | 'error', (fields: object, message: string) => void>

/** What a peer takes from the world around it. */
export interface Environment {
  /** Wall-clock milliseconds. It may be days off, so waits are timed without it. */
  now: () => number
  random: Random
  log: Log
}

export function ignore(): void {}

export const silentLog: Log = { debug: ignore, info: ignore, warn: ignore, error: ignore }
