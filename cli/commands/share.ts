import type { Command } from 'commander'
import { examples, Session } from '../session.ts'

export function addShare(program: Command): void {
  program
    .command('share <vault:path>')
    .description(
      'make an ID for one file or folder of a vault, as it is now; it shows nothing else, and lasts until rm'
    )
    .option('--at <when>', 'as it was then: the ID of a version, a date, a time, or an age such as 3d')
    .addHelpText('after', examples('weft share photos:2026/june', 'weft share work:report.pdf --at 2026-06-30'))
    .action(async (reference: string, { at }: { at?: string }, command: Command) => {
      const session = new Session(command)
      const result = await session.withPeer(weft => weft.share(reference, { at, signal: session.signal }))
      for (const warning of result.warnings) session.warn(warning)
      if (result.url !== undefined) session.note(`For people outside the swarm: ${result.url}`)
      session.print(result, [result.id])
    })
}
