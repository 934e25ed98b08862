import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { messageOf, systemCode, WeftError } from '../../protocols/errors.ts'
import { ignore } from '../base/environment.ts'
import { onAbort, within } from '../base/waiting.ts'
import { commandVariables, webhookRequest, type Alert } from './alert-formats.ts'
import { showOnDesktop } from './desktop.ts'

const DELIVERY_MS = 30_000

async function post(address: string, alert: Alert, signal: AbortSignal): Promise<void> {
  const { request } = /^https/i.test(address) ? await import('node:https') : await import('node:http')
  const { headers, body } = webhookRequest(new URL(address), alert)
  const status = await new Promise<number>((resolve, reject) => {
    request(address, { method: 'POST', headers, agent: false, signal })
      .on('response', response => resolve(response.destroy().statusCode ?? 0))
      .on('error', error => reject(new Error(systemCode(error) ?? 'it did not answer')))
      .end(body)
  })
  if (status < 200 || status > 299) throw new Error(`it answered with status ${status}`)
}

/** The alert never becomes part of the command line, since it can hold names that others have chosen. */
async function run(command: string, alert: Alert, signal: AbortSignal): Promise<void> {
  const env = { ...process.env, ...commandVariables(alert, process.platform) }
  const hasGroup = process.platform !== 'win32'
  const child = spawn(command, {
    shell: true,
    env,
    stdio: ['pipe', 'ignore', 'ignore'],
    detached: hasGroup,
    windowsHide: true
  })
  child.stdin.on('error', ignore).end(`${JSON.stringify(alert)}\n`)
  const cancel = onAbort(signal, () => {
    try {
      if (child.pid !== undefined) process.kill(hasGroup ? -child.pid : child.pid, 'SIGKILL')
    } catch {
      // It has just ended by itself.
    }
  })
  const [code] = (await once(child, 'exit').finally(cancel)) as [number | null]
  if (code !== 0) throw new Error(code === null ? 'it did not finish in time' : `it exited with code ${code}`)
}

async function notify({ text }: Alert, signal: AbortSignal): Promise<void> {
  if (await within(DELIVERY_MS, signal, deadline => showOnDesktop(text, deadline)).catch(() => false)) return
  throw new WeftError(
    'usage',
    'No alert is set, and no desktop showed a notification.\nName a command or a web address with `weft config set alert …`.'
  )
}

/**
 * `target` is the setting: a web address, a command for the shell, or empty for the desktop. No error repeats it, since
 * it may hold a token.
 */
export async function deliver(target: string, alert: Alert, signal: AbortSignal): Promise<void> {
  if (target === '') return await notify(alert, signal)
  const send = /^https?:/i.test(target) ? post : run
  await within(DELIVERY_MS, signal, deadline => send(target, alert, deadline)).catch((cause: unknown) => {
    const problem = `The alert could not be delivered: ${messageOf(cause)}.`
    throw new WeftError('bad-config', `${problem} Check \`weft config get alert\`, and try it with \`weft alert\`.`, {
      cause
    })
  })
}
