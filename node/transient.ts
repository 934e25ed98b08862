import { fork } from 'node:child_process'
import { WeftError, type ErrorCode } from '../protocols/errors.ts'
import { ignore } from './base/environment.ts'
import { RemotePeer } from './http/client.ts'
import type { RepoPaths } from './repo/paths.ts'
import { readRunning } from './repo/running.ts'

export interface TransientPeer {
  weft: RemotePeer
  /** Resolves once the peer has stopped, or at once if other commands are using it: then it stops after them. */
  release: () => Promise<void>
}

/** Starts a peer for one command, in another process. */
export async function startTransient (paths: RepoPaths, debug: boolean): Promise<TransientPeer> {
  // It is detached, since a Ctrl-C is meant for this command and not for the others. It shares no pipe with this command's caller.
  const child = fork(new URL('transient-process.js', import.meta.url), [paths.root, debug ? 'debug' : 'silent'], { stdio: ['ignore', 'ignore', 'pipe', 'ipc'], detached: true })
  child.stderr?.pipe(process.stderr)
  const parted = new Promise<undefined>(resolve => child.on('disconnect', () => { resolve(undefined) }).on('error', () => { resolve(undefined) }))
  const answer = await Promise.race([parted, new Promise<{ error?: { code: ErrorCode, message: string } }>(resolve => child.once('message', resolve))])
  if (answer?.error !== undefined) throw new WeftError(answer.error.code, answer.error.message)
  const { api, token } = readRunning(paths) ?? {}
  if (answer === undefined || api === undefined || token === undefined) throw new WeftError('peer-gone', 'The peer for this command could not start. `weft run` may say why.')
  return {
    weft: new RemotePeer(api, token, { starter: true }),
    async release () {
      child.send({}, ignore)
      await parted
    }
  }
}
