import { statSync } from 'node:fs'
import type { Command } from 'commander'
import { formatSize, plural } from '../../node/base/units.ts'
import type { BackupOptions } from '../../node/contract/operations.ts'
import type { BackupResult } from '../../node/contract/vault-results.ts'
import { messageOf, WeftError } from '../../protocols/errors.ts'
import { quoted } from '../../protocols/format/names.ts'
import { repeated } from '../arguments.ts'
import { withCodeOptions } from '../code-options.ts'
import { EXIT } from '../exit.ts'
import { omissionLines, STALE_ADVICE } from '../output/omissions.ts'
import { withProgressBar } from '../output/progress.ts'
import { examples, Session } from '../session.ts'

interface BackupFlags extends Omit<BackupOptions, 'exclude'> {
  exclude?: string[] | false
}

/** The peer cannot read this command's stdin, or the pipe that a shell makes of `<(…)`. */
function isStream(list: string): boolean {
  return (
    list === '-' ||
    /^\/(dev|proc)\/(stdin|fd|self)\b/.test(list) ||
    statSync(list, { throwIfNoEntry: false })?.isFIFO() === true
  )
}

async function patternsFrom(stream: string): Promise<string[]> {
  const { MAX_LIST_BYTES, patternsIn, readSmallFile } = await import('../../node/repo/text-file.ts')
  const bytes = await readSmallFile(stream, 'usage', MAX_LIST_BYTES)
  try {
    return patternsIn(bytes)
  } catch (cause) {
    throw new WeftError('usage', `Cannot read the list of exclusions ${quoted(stream)}: ${messageOf(cause)}.`, {
      cause
    })
  }
}

async function exclusionsIn({
  exclude,
  excludeFrom
}: BackupFlags): Promise<Pick<BackupOptions, 'exclude' | 'excludeFrom'>> {
  if (exclude === undefined && excludeFrom === undefined) return {}
  const streamed = await Promise.all(excludeFrom?.filter(isStream).map(patternsFrom) ?? [])
  return {
    exclude: [...streamed.flat(), ...(exclude || [])],
    excludeFrom: excludeFrom?.filter(list => !isStream(list))
  }
}

function summary({ vault, changed, size, files, readBytes, storedBytes }: BackupResult, dryRun: boolean): string {
  const content = `${plural(files, 'file')}, ${formatSize(size)}`
  if (!changed && storedBytes === 0) return `Nothing has changed in ${quoted(vault)}: ${content}.`
  if (dryRun)
    return `A backup of ${content} to ${quoted(vault)} would add about ${formatSize(storedBytes)} on the holders.`
  return `Backed up ${content} to ${quoted(vault)}. It read ${formatSize(readBytes)}, and added ${formatSize(storedBytes)} on the holders.`
}

export function addBackup(program: Command): void {
  const command = program
    .command('backup <path>')
    .description('store a new version of a folder in a vault, sending only what has changed; prints its ID')
    .option('--vault <name>', 'the vault (default: the name of the folder)')
    .option(
      '--exclude <pattern>',
      'leave out a path, or what matches as in a .gitignore; can be repeated, and stays for later backups',
      (pattern, earlier?: string[] | false) => repeated(pattern, earlier || [])
    )
    .option('--exclude-from <file>', 'the same, for each line of a file, which is read at every backup', repeated)
    .option('--no-exclude', 'forget the exclusions of earlier backups')
    .option(
      '--drop-stale <path>',
      'give up the previous copies at a path, as of a disk that is gone for good',
      repeated
    )
    .option('--resend', 'send again whatever is not healthy, without waiting for its holders')
    .option('--dry-run', 'say what would be stored, and store nothing')
    .option(
      '--yes',
      'go ahead though the folder is empty or not the one that the vault had, or its link would show more'
    )
  withCodeOptions(command)
    .addHelpText(
      'after',
      examples(
        'weft backup ~/photos',
        "weft backup ~ --vault home --exclude '*.tmp' --exclude /Downloads",
        'weft get photos:2026/june.jpg --at 3d'
      )
    )
    .action(async (path: string, flags: BackupFlags) => {
      const session = new Session(command)
      const options = { ...flags, exclude: undefined, ...(await exclusionsIn(flags)), signal: session.signal }
      const result = await session.withPeer(async weft => {
        const run = (yes?: boolean): Promise<BackupResult> =>
          withProgressBar('Backing up', onProgress => weft.backup(path, { ...options, yes, onProgress }))
        return await run(flags.yes).catch(async (error: unknown) => {
          if (!(error instanceof WeftError && error.code === 'unconfirmed' && session.canAsk)) throw error
          await session.confirm(
            `${error.message.split('\n')[0]} Its newest version will be of this backup alone.`,
            false
          )
          return await run(true)
        })
      })
      for (const line of omissionLines(result)) session.warn(line)
      if (result.stale.length > 0) session.note(STALE_ADVICE)
      for (const warning of result.warnings) session.warn(warning)
      session.note(summary(result, flags.dryRun === true))
      session.remindOfKey()
      session.print(result, result.id === null ? [] : [result.id])
      if (result.skipped.length > 0 || !result.restorable) process.exitCode = EXIT.incomplete
    })
}
