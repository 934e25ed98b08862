import { fork } from 'node:child_process'
import { once } from 'node:events'
import { WeftError, type ErrorCode } from '../../protocols/errors.ts'
import { ignore } from '../base/environment.ts'
import { RemotePeer } from '../http/api/client.ts'
import type { RepoPaths } from '../repo/paths.ts'
import { readRunning } from '../repo/running.ts'

/** What the peer's process says once it has started, or failed to. */
export interface StartReport {
  warnings?: string[]
  error?: { code: ErrorCode; message: string }
}

export interface TransientPeer {
  weft: RemotePeer
  warnings: string[]
  /** Resolves once the peer has stopped, or at once if other commands are using it: then it stops after them. */
  release: () => Promise<void>
}

/** Starts a peer for one command, in another process. */
export async function startTransient(paths: RepoPaths, debug: boolean): Promise<TransientPeer> {
  // It is detached, since a Ctrl-C is meant for this command and not for the others. It shares no pipe with this
  // command's caller.
  const child = fork(new URL('transient-process.js', import.meta.url), [paths.root, debug ? 'debug' : 'silent'], {
    stdio: ['ignore', 'ignore', 'pipe', 'ipc'],
    detached: true
  })
  // The system may have no process or descriptor to spare.
  await once(child, 'spawn')
  child.stderr?.pipe(process.stderr)
  const parted = new Promise<undefined>(resolve =>
    child
      .on('disconnect', () => {
        resolve(undefined)
      })
      .on('error', () => {
        resolve(undefined)
      })
  )
  const answer = await Promise.race([parted, new Promise<StartReport>(resolve => child.once('message', resolve))])
  if (answer?.error !== undefined) throw new WeftError(answer.error.code, answer.error.message)
  const { api, token } = readRunning(paths) ?? {}
  if (answer === undefined || api === undefined || token === undefined)
    throw new WeftError('peer-gone', 'The peer for this command could not start. `weft run` may say why.')
  return {
    weft: new RemotePeer(api, token, { starter: true }),
    warnings: answer.warnings ?? [],
    async release() {
      child.send({}, ignore)
      await parted
    }
  }
}
