import { homedir } from 'node:os'
import { InvalidArgumentError, type Command } from 'commander'
import { tuneGarbageCollector } from '../../node/base/garbage.ts'
import { formatSize, plural } from '../../node/base/units.ts'
import type { ByteRange, Download, GetOptions } from '../../node/contract/content.ts'
import { BLOCKING_CALLS } from '../../node/files/write-calls.ts'
import { WeftError } from '../../protocols/errors.ts'
import { quoted } from '../../protocols/format/names.ts'
import { wholeNumber } from '../arguments.ts'
import { localTime } from '../output/dates.ts'
import { namerFor } from '../output/members.ts'
import { withProgressBar } from '../output/progress.ts'
import { examples, Session } from '../session.ts'

interface GetFlags extends GetOptions {
  output?: string
  force?: boolean
  exactModes?: boolean
}

function byteRange(text: string): ByteRange {
  const [start, end] = (/^\s*(\d{0,15})-(\d{0,15})\s*$/.exec(text) ?? [])
    .slice(1)
    .map(part => (part === '' ? undefined : Number(part)))
  if ((start ?? end) === undefined || (start ?? 0) > (end ?? Infinity))
    throw new InvalidArgumentError('It must be FIRST-LAST, FIRST- or -COUNT, in bytes from 0.')
  return { start, end }
}

/** A shell leaves `~` as it is in `--output=~/x`, and PowerShell always does. */
function outputPath(text: string): string {
  return text.replace(process.platform === 'win32' ? /^~(?=[\\/]|$)/ : /^~(?=\/|$)/, () => homedir())
}

async function toStdout(download: Download): Promise<undefined> {
  for await (const chunk of download) {
    await new Promise<void>((resolve, reject) =>
      process.stdout.write(chunk, error => {
        if (error) reject(error)
        else resolve()
      })
    )
  }
  return undefined
}

export function addGet(program: Command): void {
  program
    .command('get <reference>')
    .description('read ID[/PATH], LINK[/PATH] or VAULT:[PATH], verifying every byte')
    .option('-o, --output <path>', 'where to write, or - for stdout (default: the stored name)', outputPath)
    .option('--at <when>', 'for a vault: the ID of a version, a date, a time, or an age such as 3d')
    .option('--range <a-b>', 'only these bytes of a file, both ends included', byteRange)
    .option('--check-all', 'read and check every slot, to find every liar')
    .option('--tolerate <p>', 'read k+2P slots from the start, to correct P liars at once', wholeNumber(0))
    .option('--force', 'overwrite files that exist')
    .option(
      '--exact-modes',
      'restore modes whatever the umask, with set-ID bits and capabilities (trusted content only)'
    )
    .addHelpText(
      'after',
      examples(
        'weft get weft1…',
        'weft get weft1…/2026/june.jpg -o june.jpg',
        'weft get photos:2026/june.jpg --at 1w',
        'weft get weft1… -o - | tar x',
        'weft get weft1… --range 0-1023 -o -'
      )
    )
    .action(async (reference: string, { output, force, exactModes, ...options }: GetFlags, command: Command) => {
      const session = new Session(command)
      if (output === '-' && session.json)
        throw new WeftError('usage', '--json and -o - both need stdout. Leave one out.')
      const { notRestored, partlyRestored, saveWith } = await import('../../node/files/save.ts')
      tuneGarbageCollector()
      const refused: Array<{ path: string; reason: string; loss?: WeftError }> = []
      const onSkip = (path: string, reason: string, loss?: WeftError): void => {
        refused.push({ path, reason, loss })
      }
      const warnings: string[] = []
      const onWarning = (warning: string): void => void warnings.push(warning)
      await session.withPeer(async weft => {
        const { download, path } = await withProgressBar('Reading', async onProgress => {
          const download = await weft.get(reference, {
            ...options,
            signal: session.signal,
            onProgress: output === '-' && process.stdout.isTTY ? undefined : onProgress
          })
          return {
            download,
            path: await (output === '-'
              ? toStdout(download)
              : saveWith(BLOCKING_CALLS, download, output, { force, exactModes, onSkip, onWarning }))
          }
        })
        const { id, size, fetchedBytes, liars, method, publishedAt, at, leftOut, stale } = download
        warnings.unshift(...(download.warnings ?? []))
        if (at !== undefined) session.note(`This is the version of ${localTime(at)}.`)
        if (publishedAt !== undefined) session.note(`The link points at the version of ${localTime(publishedAt)}.`)
        if (liars.length > 0) {
          session.warn(
            `${plural(liars.length, 'holder')} sent wrong bytes, and the swarm has been told. Your data is right all the same: every byte matched the content ID.`
          )
          const who = await namerFor(weft)
          for (const liar of liars) session.note(`  lied: ${who(liar)} (found by ${method})`)
        }
        const result = {
          id,
          size,
          fetchedBytes,
          liars,
          method,
          path,
          publishedAt,
          at,
          stale,
          ...(warnings.length > 0 && { warnings })
        }
        for (const warning of warnings) session.warn(warning)
        for (const { path, reason, at } of stale)
          session.warn(
            `${quoted(path || download.name)} is stale, a copy from ${localTime(at)}. The backup could not read it: ${reason}.`
          )
        for (const each of refused) session.note(notRestored(each.path, each.reason, each.loss))
        const skipped = refused.map(({ path, reason }) => ({ path, reason }))
        if (leftOut !== undefined) {
          const problem = `${plural(leftOut.count, 'path')} of this version cannot be a file's, such as ${quoted(leftOut.paths[0])}. ${skipped.length === 0 ? 'The rest is restored.' : `${skipped.length} more could not be restored.`}`
          return session.print({ ...result, skipped, leftOut }, [], new WeftError('unwritable', problem))
        }
        if (path !== undefined && skipped.length > 0) {
          session.print(
            { ...result, skipped },
            [],
            partlyRestored(path, skipped.length, refused.find(each => each.loss)?.loss)
          )
          return
        }
        if (path !== undefined) session.note(`Read and verified ${formatSize(size)} into ${quoted(path)}.`)
        session.print(result)
      })
    })
}
