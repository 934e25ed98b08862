import { constants } from 'node:os'
import { resolve } from 'node:path'
import { isatty } from 'node:tty'
import type { Command } from 'commander'
import type { Weft } from '../node/contract/weft.ts'
import { withPeer } from '../node/peer/connect.ts'
import { isKeyExported, KEY_REMINDER } from '../node/repo/key-reminder.ts'
import { repoPaths } from '../node/repo/paths.ts'
import { WeftError } from '../protocols/errors.ts'
import { printable } from '../protocols/format/names.ts'
import { dataFolder } from './data-folder.ts'
import { EXIT } from './exit.ts'
import { namerFor, type Namer } from './output/members.ts'

/**
 * `nohup` has the hang-up signal ignored, but Node undoes that as it starts. What is left to go by is that `nohup` takes
 * the output away from the terminal, and a command that writes to no terminal has no reason to end with one.
 */
const OUTLIVES_TERMINAL = !isatty(1) && !isatty(2)
if (OUTLIVES_TERMINAL) process.on('SIGHUP', () => {})

const STOP_SIGNALS: NodeJS.Signals[] = OUTLIVES_TERMINAL ? ['SIGINT', 'SIGTERM'] : ['SIGINT', 'SIGTERM', 'SIGHUP']

/** One run of a command: where its repo is, how it prints, and when it is told to stop. */
export class Session {
  readonly json: boolean
  readonly debug: boolean
  readonly signal: AbortSignal
  readonly #repo?: string

  constructor(command: Command) {
    const { repo, json, debug } = command.optsWithGlobals<{ repo?: string; json?: boolean; debug?: boolean }>()
    this.#repo = repo ?? (process.env.WEFT_REPO || undefined)
    this.json = json === true
    this.debug = debug === true
    const controller = new AbortController()
    this.signal = controller.signal
    let firstAt = Infinity
    for (const name of STOP_SIGNALS) {
      process.on(name, () => {
        // npm passes a Ctrl-C on, so it arrives twice. Only a later one means "now".
        if (performance.now() > firstAt + 1000) process.exit(128 + constants.signals[name])
        firstAt = Math.min(firstAt, performance.now())
        controller.abort()
      })
    }
  }

  get repo(): string {
    return this.#repo ?? dataFolder('weft', 'name a repo with --repo or WEFT_REPO')
  }

  get hasDefaultRepo(): boolean {
    try {
      return this.#repo === undefined || resolve(this.#repo) === dataFolder('weft', '')
    } catch {
      // This user has no data folder.
      return false
    }
  }

  async withPeer<T>(work: (weft: Weft) => Promise<T>): Promise<T> {
    return await withPeer(this.repo, this, work)
  }

  /** The same, for a result that is shown with members' names. */
  async withNames<T>(work: (weft: Weft) => Promise<T>): Promise<[result: T, who: Namer]> {
    return await this.withPeer(async weft => [await work(weft), this.json ? id => id : await namerFor(weft)])
  }

  remindOfKey(): void {
    if (!isKeyExported(repoPaths(this.repo))) this.note(KEY_REMINDER)
  }

  /** The result, on stdout: `value` with `--json`, otherwise the lines. `failure` says what part of the work was not done. */
  print(value: object, lines: readonly string[] = [], failure?: WeftError): void {
    const whole = failure === undefined ? value : { error: { code: failure.code, message: failure.message }, ...value }
    // JSON allows the C1 control codes raw, and a terminal acts on them.
    if (this.json)
      console.log(JSON.stringify(whole).replace(/[\x7f-\x9f]/g, code => `\\u00${code.charCodeAt(0).toString(16)}`))
    else if (lines.length > 0) console.log(lines.map(printable).join('\n'))
    if (failure === undefined) return
    for (const line of failure.message.split('\n')) this.note(line)
    process.exitCode = EXIT.failed
  }

  get canAsk(): boolean {
    return isatty(0) && isatty(2) && !this.json
  }

  /** Before what cannot be undone: on a terminal it asks, unless `yes`. It fails if the answer is no. */
  async confirm(consequence: string, yes: boolean | undefined): Promise<void> {
    if (yes === true || !this.canAsk) return
    const { createInterface } = await import('node:readline')
    process.stderr.write(`${printable(consequence)} Go ahead? [y/N] `)
    for await (const answer of createInterface({ input: process.stdin, terminal: false, signal: this.signal })) {
      if (/^\s*y(es)?\s*$/i.test(answer)) return
      break
    }
    throw new WeftError('aborted', 'Nothing was changed.')
  }

  /** For the person, on stderr. */
  note(line: string): void {
    if (!this.json) console.error(printable(line))
  }

  warn(line: string): void {
    console.error(`Warning: ${printable(line)}`)
  }
}

export function examples(...lines: string[]): string {
  return `\nExamples:\n${lines.map(line => `  ${line}`).join('\n')}`
}
