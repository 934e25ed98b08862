import { WeftError } from '../../protocols/errors.ts'
import { quoted } from '../../protocols/format/names.ts'
import { isExhaustion, reasonOf } from './system-errors.ts'
import { locationOf } from './system-path.ts'

/** A tree on disk that is being stored, and who is told about its odd entries. */
export interface Tree {
  top: string
  /** If given, what cannot be stored is left out and reported here. Otherwise it is an error. */
  onSkip?: (location: string, reason: string) => void
  /** Told of what is always left out, such as a repo. */
  onExclude: (location: string, reason: string) => void
  /** Told of what is stored, but not as one would expect. */
  onWarning: (warning: string) => void
}

export class FileChanged extends Error {
  constructor() {
    super('it changed while it was being read')
  }
}

export function leftOut(location: string, reason: string): string {
  return `Left out ${quoted(location)}: ${reason}.`
}

export function cannotStore(location: string, error: unknown, advice?: string): WeftError {
  if (error instanceof FileChanged) {
    const next = advice ?? 'Try again when nothing is writing to it.'
    const message = `${quoted(location)} changed while it was being read.\nNothing was stored. ${next}`
    return new WeftError('file-changed', message)
  }
  const next = advice === undefined ? '' : `\nNothing was stored. ${advice}`
  return new WeftError('unreadable', `Cannot store ${quoted(location)}: ${reasonOf(error)}.${next}`, { cause: error })
}

/** Reports an entry as left out, or throws if the tree cannot go on without it. */
export function skipOrFail({ top, onSkip }: Tree, path: string, error: unknown): void {
  const location = locationOf(top, path)
  if (path === '' || isExhaustion(error)) throw cannotStore(location, error)
  if (onSkip === undefined) {
    const remedy = error instanceof FileChanged ? 'Try again when nothing is writing to it' : 'Move it away'
    throw cannotStore(location, error, `${remedy}, or get past such entries with --skip-unreadable.`)
  }
  onSkip(location, reasonOf(error))
}
