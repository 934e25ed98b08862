import { constants } from 'node:os'
import type { Command } from 'commander'
import envPaths from 'env-paths'
import { withPeer } from '../node/connect.ts'
import type { Weft } from '../node/contract/weft.ts'
import type { WeftError } from '../protocols/errors.ts'
import { printable } from '../protocols/format/names.ts'
import { EXIT } from './exit.ts'

/** One run of a command: where its repo is, how it prints, and when it is told to stop. */
export class Session {
  readonly repo: string
  readonly json: boolean
  readonly debug: boolean
  readonly signal: AbortSignal

  constructor (command: Command) {
    const { repo, json, debug } = command.optsWithGlobals<{ repo?: string, json?: boolean, debug?: boolean }>()
    this.repo = repo ?? (process.env.WEFT_REPO || envPaths('weft', { suffix: '' }).data)
    this.json = json === true
    this.debug = debug === true
    const controller = new AbortController()
    this.signal = controller.signal
    let firstAt = Infinity
    for (const name of ['SIGINT', 'SIGTERM', 'SIGHUP'] as const) {
      process.on(name, () => {
        // npm passes a Ctrl-C on, so it arrives twice. Only a later one means "now".
        if (performance.now() > firstAt + 1000) process.exit(128 + constants.signals[name])
        firstAt = Math.min(firstAt, performance.now())
        controller.abort()
      })
    }
  }

  async withPeer<T> (work: (weft: Weft) => Promise<T>): Promise<T> {
    return await withPeer(this.repo, this, work)
  }

  /** The result, on stdout: `value` with `--json`, otherwise the lines. `failure` says what part of the work was not done. */
  print (value: object, lines: readonly string[] = [], failure?: WeftError): void {
    const whole = failure === undefined ? value : { error: { code: failure.code, message: failure.message }, ...value }
    // JSON allows the C1 control codes raw, and a terminal acts on them.
    if (this.json) console.log(JSON.stringify(whole).replace(/[\x7f-\x9f]/g, code => `\\u00${code.charCodeAt(0).toString(16)}`))
    else if (lines.length > 0) console.log(lines.map(printable).join('\n'))
    if (failure === undefined) return
    for (const line of failure.message.split('\n')) this.note(line)
    process.exitCode = EXIT.failed
  }

  /** For the person, on stderr. */
  note (line: string): void {
    if (!this.json) console.error(printable(line))
  }

  warn (line: string): void {
    console.error(`Warning: ${printable(line)}`)
  }
}

export function examples (...lines: string[]): string {
  return `\nExamples:\n${lines.map(line => `  ${line}`).join('\n')}`
}
