// How a command gets the recovery key, once that is not on the machine.
import { existsSync } from 'node:fs'
import { setTimeout } from 'node:timers/promises'
import { isatty } from 'node:tty'
import { Option } from 'commander'
import { isKeyNeeded } from '../node/contract/key-needed.ts'
import { absolutePath } from '../node/contract/local-path.ts'
import { WeftError } from '../protocols/errors.ts'

const PASTE_MS = 100

export function keyOption(): Option {
  return new Option('--key <file>', 'the recovery sheet, if the key is not on this machine (default: ask for it)')
}

/** No error may repeat a key that was given in place of its file. */
export async function readKeyFile(path: string, flag: string): Promise<string> {
  if (/weftkey1|(?:[a-z0-9][\s-]*){59}/i.test(path) && !existsSync(path))
    throw new WeftError('bad-key', `${flag} takes a file, not the key itself. Save it in one, or give - and type it.`)
  const { readTextFile } = await import('../node/repo/text-file.ts')
  return await readTextFile(path, 'bad-key')
}

async function askForKey(): Promise<string> {
  const { createInterface } = await import('node:readline')
  // With no output, nothing that is typed is shown.
  const terminal = createInterface({ input: process.stdin, terminal: true, historySize: 0 })
  process.stderr.write('Your recovery key, or the path of your recovery sheet (it is not shown): ')
  const lines: string[] = []
  await new Promise<void>(resolve => terminal.on('line', line => resolve(void lines.push(line))).on('close', resolve))
  // The rest of a sheet that was pasted whole must not reach the shell.
  await setTimeout(PASTE_MS)
  terminal.close()
  process.stderr.write('\n')
  const answer = lines.join('\n').trim()
  if (answer === '') throw new WeftError('aborted', 'Nothing was changed.')
  const path = absolutePath(answer.replace(/^(["'])(.*)\1$/, '$2'))
  return existsSync(path) ? await readKeyFile(path, '--key') : answer
}

/** Runs `work` with the text of `file`. Without one, it asks on a terminal if the work turns out to need the key. */
export async function withKey<T>(file: string | undefined, work: (key?: string) => Promise<T>): Promise<T> {
  if (file !== undefined) return await work(await readKeyFile(file, '--key'))
  try {
    return await work()
  } catch (error) {
    if (!isKeyNeeded(error) || !isatty(0) || !isatty(2)) throw error
    return await work(await askForKey())
  }
}
