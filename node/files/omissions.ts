import { WeftError } from '../../protocols/errors.ts'
import { quoted } from '../../protocols/format/names.ts'
import { isExhaustion, reasonOf } from './system-errors.ts'
import { locationOf } from './system-path.ts'
import type { FileFacts, UserFiles } from './user-files.ts'

/** Chooses what is walked among the entries of one folder. */
export interface Filter {
  excludes: (path: string, isFolder: boolean) => boolean
  /** Given the names in a folder that it lets through: those that are worth a look, and the filter for them. */
  enter: (folder: string, names: readonly string[]) => Promise<{ names: readonly string[]; filter: Filter }>
  /** The filter for what an earlier backup stored of a folder that cannot be read. `had` says whether that has a name. */
  enterUnread: (folder: string, had: (name: string) => Promise<boolean>) => Promise<Filter>
}

/** A folder as the walk found it. */
export interface SeenFolder {
  stats: FileFacts
  /** Whether it lies on another file system than the folder above it. */
  isMount: boolean
  /** All of them, excluded ones too. */
  names: readonly string[]
  filter?: Filter
}

/** A tree on disk that is being stored, and who is told about its odd entries. */
export interface Tree {
  top: string
  filter?: Filter
  files: UserFiles
  /** The walk does not ask whether a file may be read. Whoever reads it finds out. */
  checksFilesLater?: boolean
  /** Told when the file that is opened is another than the one that was listed. */
  onReplaced?: () => void
  /** Told, in place of a warning, of a file that is stored as it was before it grew. */
  onGrown?: (location: string, bytes: number) => void
  /** If given, what cannot be stored is left out and reported here. Otherwise it is an error. */
  onSkip?: (location: string, reason: string) => void
  /** Told, after `onSkip`, of an entry whose previous copy is stored in its place. */
  onStale?: (location: string, reason: string) => void
  /** Told of each folder, just before the walk gives it. */
  onFolder?: (path: string, seen: SeenFolder) => void
  /** Told of what is always left out, such as a repo. */
  onExclude: (location: string, reason: string) => void
  /** Told, in place of `onExclude`, of a file that is left out for a key, though it has more than that. */
  onWithheld?: (location: string, reason: string) => void
  /** Told of an entry that is stored without some of its extended attributes. */
  onAttributesLeftOut?: (location: string, reason: string) => void
  /** Told of what is stored, but not as one would expect. */
  onWarning: (warning: string) => void
}

export const CHANGED = 'it changed while it was being read'

export class FileChanged extends Error {
  constructor() {
    super(CHANGED)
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

/** Whether a reason for skipping means that there was no content to store, or that it was stored up to some moment. */
export function losesNothing(reason: string): boolean {
  return /^it is a (socket|pipe|device)|^it vanished|^there is no such|bytes are stored$/.test(reason)
}
