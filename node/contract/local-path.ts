// A path means what it does where it was typed, and the peer that is given it has another working folder and home.
import { existsSync, realpathSync } from 'node:fs'
import { homedir } from 'node:os'
import { join, resolve } from 'node:path'
import { nameFromBytes, nameToBytes } from '../../protocols/format/names.ts'

function real(path: string): string | undefined {
  return existsSync(nameToBytes(path)) ? nameFromBytes(realpathSync.native(nameToBytes(path), 'buffer')) : undefined
}

/** Unlike `process.cwd()`, it keeps names that are not UTF-8. Nothing if the folder has been removed. */
function workingFolder(): string | undefined {
  try {
    return real('.')
  } catch {
    return undefined
  }
}

export function absolutePath(path: string): string {
  // Shells leave a tilde alone within quotes, after `=`, and on Windows.
  if (/^~([/\\]|$)/.test(path) && !existsSync('~')) return absolutePath(join(homedir(), path.slice(1)))
  // After a link, `..` is the parent of where it leads.
  const [, upwards, rest] = /^((?:.*\/)?\.\.)(?:\/+(.*))?$/s.exec(path) ?? []
  const parent = upwards === undefined ? undefined : real(upwards)
  return parent === undefined ? resolve(workingFolder() ?? '', path) : resolve(parent, rest ?? '')
}

/** Anything but a path is left for the schema to refuse. */
function ifPath(value: unknown): unknown {
  return typeof value === 'string' && value !== '' ? absolutePath(value) : value
}

export function pathAsTyped(input: Record<string, unknown>): Record<string, unknown> {
  return { ...input, path: ifPath(input.path) }
}

export function backupAsTyped(input: Record<string, unknown>): Record<string, unknown> {
  const { path, excludeFrom, dropStale, cwd, home } = input
  return {
    ...input,
    path: ifPath(path),
    excludeFrom: Array.isArray(excludeFrom) ? excludeFrom.map(ifPath) : excludeFrom,
    dropStale: Array.isArray(dropStale) ? dropStale.map(ifPath) : dropStale,
    cwd: ifPath(cwd) ?? workingFolder(),
    home: ifPath(home) ?? homedir()
  }
}
