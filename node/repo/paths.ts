import { existsSync } from 'node:fs'
import { join, resolve } from 'node:path'
import { WeftError } from '../../protocols/errors.ts'
import { quoted } from '../../protocols/format/names.ts'

/** Where everything lies in a peer's folder. */
export interface RepoPaths {
  root: string
  config: string
  recoveryKey: string
  /** Written last, so its presence means that the repo is complete. */
  identity: string
  ports: string
  /** Present while a peer runs. */
  running: string
  lock: string
  database: string
  shares: string
}

export function repoPaths (folder: string): RepoPaths {
  const root = resolve(folder)
  return {
    root,
    config: join(root, 'config.json'),
    recoveryKey: join(root, 'recovery.key'),
    identity: join(root, 'identity'),
    ports: join(root, 'ports.json'),
    running: join(root, 'running.json'),
    lock: join(root, 'lock'),
    database: join(root, 'db'),
    shares: join(root, 'shares')
  }
}

export function requireRepo (paths: RepoPaths): void {
  if (!existsSync(paths.identity)) {
    throw new WeftError('no-repo', `There is no peer in ${quoted(paths.root)}.\nRun \`weft join INVITE\` or \`weft swarm create NAME\` first, or pick another repo with --repo.`)
  }
}
