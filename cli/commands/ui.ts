import { spawn } from 'node:child_process'
import type { Command } from 'commander'
import { runningPeer } from '../../node/peer/connect.ts'
import { repoPaths } from '../../node/repo/paths.ts'
import { examples, Session } from '../session.ts'

const OPENERS: Partial<Record<NodeJS.Platform, string[]>> = {
  darwin: ['open'],
  win32: ['rundll32', 'url.dll,FileProtocolHandler']
}

function openInBrowser(url: string): void {
  const [command, ...args] = OPENERS[process.platform] ?? ['xdg-open']
  // With no browser to be found, the printed link still serves.
  spawn(command, [...args, url], { stdio: 'ignore', detached: true })
    .on('error', () => {})
    .unref()
}

export function addUi(program: Command): void {
  program
    .command('ui')
    .description('open the dashboard in a browser; runs the peer if none is running')
    .option('--no-open', 'only print the link, which works once')
    .addHelpText('after', examples('weft ui', 'weft ui --no-open'))
    .action(async ({ open }: { open: boolean }, command: Command) => {
      const session = new Session(command)
      const show = async (): Promise<boolean> => {
        const peer = await runningPeer(repoPaths(session.repo), session.signal)
        if (peer === undefined || !(await peer.status()).online) return false
        const url = await peer.dashboardLink()
        session.print({ url }, [url])
        if (open && !session.json && process.stdout.isTTY) openInBrowser(url)
        return true
      }
      if (await show()) return
      const { runUntil } = await import('../../node/peer/daemon.ts')
      await runUntil(session.signal, { repo: session.repo, debug: session.debug }, async () => {
        await show()
        session.note('No peer was running, so this command runs it. Ctrl-C stops it.')
      })
    })
}
