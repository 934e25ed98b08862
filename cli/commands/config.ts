import type { Command } from 'commander'
import { runningPeer } from '../../node/peer/connect.ts'
import {
  isBlank,
  isLive,
  loadConfig,
  readSettings,
  settingName,
  sizeWarnings,
  storedForm,
  withDefaults,
  writeSettings,
  type SettingValue
} from '../../node/repo/config.ts'
import { repoPaths, requireRepo } from '../../node/repo/paths.ts'
import { WeftError } from '../../protocols/errors.ts'
import { examples, Session } from '../session.ts'
import { table } from '../output/table.ts'

function shown(value: SettingValue | null): string {
  return Array.isArray(value) ? value.join(' ') : String(value ?? 'not set')
}

/** A mistake in what was typed is wrong usage; one in the file is not. */
function asUsage<T>(check: () => T): T {
  try {
    return check()
  } catch (error) {
    throw new WeftError('usage', (error as Error).message, { cause: error })
  }
}

/** A peer tells the swarm its name as it starts. */
async function announceName(session: Session): Promise<void> {
  const { name } = await session.withPeer(weft => weft.status())
  if (name?.includes('~') === true)
    session.warn(
      `That could be taken for another member, so you are shown as ${name}. Choose another name to avoid that.`
    )
}

export function addConfig(program: Command): void {
  const config = program.command('config').description("read and change this peer's settings")

  config
    .command('get [name]')
    .description('print one setting, or all')
    .addHelpText('after', examples('weft config get', 'weft config get capacity'))
    .action(async (text: string | undefined, _flags: unknown, command: Command) => {
      const session = new Session(command)
      const paths = repoPaths(session.repo)
      requireRepo(paths)
      const { settingsWarnings } = await import('../../node/repo/warnings.ts')
      const { swarmKeepers = null } = await loadConfig(paths)
      for (const warning of await settingsWarnings(paths)) session.warn(warning)
      const settings = { ...withDefaults(await readSettings(paths)), swarmKeepers }
      if (text === undefined)
        return session.print(settings, table(Object.entries(settings).map(([name, value]) => [name, shown(value)])))
      const name = asUsage(() => settingName(text))
      session.print({ [name]: settings[name] }, [shown(settings[name])])
    })

  config
    .command('set <name> <value...>')
    .description('check and change one setting')
    .addHelpText(
      'after',
      examples('weft config set capacity 1.5TB', 'weft config set listen /ip4/0.0.0.0/tcp/4747 /ip6/::/tcp/4747')
    )
    .action(async (text: string, words: string[], _flags: unknown, command: Command) => {
      const session = new Session(command)
      const paths = repoPaths(session.repo)
      requireRepo(paths)
      const name = asUsage(() => settingName(text))
      const value = asUsage(() => storedForm(name, words.join(' ')))
      const wasBlank = await isBlank(paths)
      await writeSettings(paths, { ...(await readSettings(paths)), [name]: value })
      if (wasBlank) session.warn('The settings file was empty or missing, so all other settings have their defaults.')
      if (name === 'lease')
        session.warn('That setting has no effect: no share of a member is evicted, however long it is away.')
      for (const warning of sizeWarnings({ [name]: value })) session.warn(warning)
      const running = await runningPeer(paths, session.signal)
      await running?.reload()
      if (name === 'name') await announceName(session)
      session.print({ [name]: value })
      if (running !== undefined && !isLive(name)) session.note('Restart the peer for this to take effect.')
    })
}
