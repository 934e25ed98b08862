import { setImmediate } from 'node:timers/promises'
import { CommanderError } from 'commander'
import { explainFailure, systemReason } from '../node/repo/surroundings.ts'
import { systemCode, WeftError, type ErrorCode } from '../protocols/errors.ts'
import { printable } from '../protocols/format/names.ts'

export const EXIT = { done: 0, failed: 1, usage: 2, notHealthy: 3, incomplete: 4 }

const USAGE_CODES: ErrorCode[] = ['usage', 'bad-id', 'bad-invite', 'bad-code']

/** The reader of a pipe may stop listening at any time. That is its right, not a failure. */
const READER_LEFT = ['EPIPE', 'ECONNRESET']

/** Why the result did not reach its file. A key or an ID that was not saved must not pass for one that was. */
let outputFailure: unknown
process.stdout.on('error', error => {
  if (!process.stdout.isTTY && !READER_LEFT.includes(systemCode(error) ?? '')) outputFailure ??= error
})
process.stderr.on('error', () => {})

function usageError(error: CommanderError): WeftError {
  const message =
    error.code === 'commander.help'
      ? 'A command is missing.'
      : error.message.replace(/^error: (.)/, (_, first: string) => first.toUpperCase()).replace(/\n/g, ' ')
  return new WeftError('usage', `${message}\nAdd --help to see the usage.`)
}

/** Says what went wrong, and returns the exit code. */
export function reportFailure(thrown: unknown, words: readonly string[]): number {
  if ((thrown instanceof CommanderError && thrown.exitCode === 0) || systemCode(thrown) === 'EPIPE') return EXIT.done
  const error = thrown instanceof CommanderError ? usageError(thrown) : explainFailure(thrown)
  const flags = words.includes('--') ? words.slice(0, words.indexOf('--')) : words
  if (flags.includes('--json')) console.log(JSON.stringify({ error: { code: error.code, message: error.message } }))
  else console.error(error.message.split('\n').map(printable).join('\n'))
  if (flags.includes('--debug')) console.error(thrown)
  return USAGE_CODES.includes(error.code) ? EXIT.usage : EXIT.failed
}

async function flush(stream: NodeJS.WriteStream): Promise<void> {
  await new Promise(resolve => stream.write('', resolve))
}

/** Whether all that was printed so far has reached its file. */
export async function wasWritten(): Promise<boolean> {
  await flush(process.stdout)
  await setImmediate()
  return outputFailure === undefined
}

/** Ends the process once its output is out, without waiting for the timers that libraries leave behind. */
export async function exit(code: number): Promise<never> {
  // A stream reports a failed write on a later tick.
  await setImmediate()
  const failure = code === EXIT.failed ? undefined : outputFailure
  if (failure !== undefined) console.error(`The output could not be written: ${systemReason(failure)}.`)
  await Promise.all([process.stdout, process.stderr].map(flush))
  process.exit(failure === undefined ? code : EXIT.failed)
}
