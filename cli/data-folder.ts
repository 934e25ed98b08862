import { homedir } from 'node:os'
import { WeftError } from '../protocols/errors.ts'

function hasHome(): boolean {
  try {
    return homedir() !== ''
  } catch {
    return false
  }
}

// Without a home folder, merely loading this library throws.
const envPaths = hasHome() ? (await import('env-paths')).default : undefined

/** The folder `name` in this system's data folder. `otherwise` says how to name another. */
export function dataFolder(name: string, otherwise: string): string {
  if (envPaths !== undefined) return envPaths(name, { suffix: '' }).data
  throw new WeftError(
    'usage',
    `This user has no home folder, so Weft has no default place.\nSet HOME, or ${otherwise}.`
  )
}
