import { readFileSync } from 'node:fs'
import { InvalidArgumentError } from 'commander'
import { nameFromBytes } from '../protocols/format/names.ts'

/** The words after `weft`. Node garbles those that are not UTF-8, but Linux keeps their bytes. */
export function commandLine(): string[] {
  const words = process.argv.slice(2)
  if (process.platform !== 'linux' || !words.some(word => word.includes('\ufffd'))) return words
  return readFileSync('/proc/self/cmdline', 'latin1')
    .split('\0')
    .slice(-words.length - 1, -1)
    .map(word => nameFromBytes(Buffer.from(word, 'latin1')))
}

export function wholeNumber(least: number, most: number = Number.MAX_SAFE_INTEGER): (text: string) => number {
  return text => {
    if (/^\s*\d+\s*$/.test(text) && Number(text) >= least && Number(text) <= most) return Number(text)
    throw new InvalidArgumentError(
      `It must be a whole number from ${least}${most === Number.MAX_SAFE_INTEGER ? ' up' : ` to ${most}`}.`
    )
  }
}

export function wholeNumbers(text: string): number[] {
  if (!/^\s*\d{1,9}(\s*,\s*\d{1,9})*\s*$/.test(text))
    throw new InvalidArgumentError('It must be whole numbers with commas between them.')
  return text.split(',').map(Number)
}

/** For an option that may be given several times. */
export function repeated(value: string, earlier: string[] = []): string[] {
  return [...earlier, value]
}
