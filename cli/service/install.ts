import { execFile } from 'node:child_process'
import { createHash } from 'node:crypto'
import { existsSync } from 'node:fs'
import { mkdir, rm, writeFile } from 'node:fs/promises'
import { homedir, userInfo } from 'node:os'
import { dirname, join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'
import { ignore } from '../../node/base/environment.ts'
import { foreignOwner, type RepoPaths } from '../../node/repo/paths.ts'
import { systemCode, WeftError } from '../../protocols/errors.ts'
import { definitionLines, type Manager, type Service } from './definitions.ts'

const COMMAND_MS = 60_000

/** Where a definition goes, and what tells its manager. */
interface Plan {
  path: string
  start: string[][]
  /** These may fail, as when the service is not running. */
  stop: string[][]
  forget: string[][]
}

export function localManager(): Manager {
  if (process.platform === 'win32') return 'windows'
  return process.platform === 'darwin' ? 'launchd' : 'systemd'
}

/** Root's service is the machine's, and runs as whoever owns the repo. */
export function serviceFor(manager: Manager, paths: RepoPaths, isDefaultRepo: boolean): Service {
  const isSystemWide = process.getuid?.() === 0
  const owner =
    manager === 'systemd' ? foreignOwner(paths)?.uid.toString() : foreignOwner(paths) && process.env.SUDO_USER
  return {
    name: isDefaultRepo ? 'weft' : `weft-${createHash('sha256').update(paths.root).digest('hex').slice(0, 8)}`,
    repo: paths.root,
    command: [process.execPath, fileURLToPath(new URL('../main.js', import.meta.url)), 'run', '--repo', paths.root],
    user: manager === 'windows' ? userInfo().username : owner,
    isSystemWide
  }
}

function planFor(manager: Manager, { name, repo, isSystemWide }: Service): Plan {
  if (manager === 'windows') {
    const path = join(repo, 'service.xml')
    const task = (verb: string, ...more: string[]): string[] => ['schtasks', verb, '/TN', name, ...more]
    return {
      path,
      start: [task('/Create', '/XML', path, '/F'), task('/Run')],
      stop: [task('/End'), task('/Delete', '/F')],
      forget: []
    }
  }
  if (manager === 'launchd') {
    const path = join(
      isSystemWide ? '/Library/LaunchDaemons' : join(homedir(), 'Library/LaunchAgents'),
      `${name}.plist`
    )
    const domain = isSystemWide ? 'system' : `gui/${process.getuid?.()}`
    return {
      path,
      start: [['launchctl', 'bootstrap', domain, path]],
      stop: [['launchctl', 'bootout', domain, path]],
      forget: []
    }
  }
  const folder = isSystemWide
    ? '/etc/systemd/system'
    : join(process.env.XDG_CONFIG_HOME || join(homedir(), '.config'), 'systemd/user')
  const systemctl = (...words: string[]): string[] => ['systemctl', ...(isSystemWide ? [] : ['--user']), ...words]
  return {
    path: join(folder, `${name}.service`),
    start: [systemctl('daemon-reload'), systemctl('enable', '--now', name)],
    stop: [systemctl('disable', '--now', name)],
    forget: [systemctl('daemon-reload')]
  }
}

async function run([program, ...words]: readonly string[]): Promise<void> {
  await promisify(execFile)(program, words, { timeout: COMMAND_MS }).catch((cause: Error & { stderr?: string }) => {
    const reason =
      systemCode(cause) === 'ENOENT' ? 'this system has no such program' : cause.stderr?.trim().split('\n')[0]
    const advice = 'To start the peer some other way, see `weft service print`.'
    throw new WeftError('refused', `\`${program}\` failed: ${reason || 'it gave no reason'}\n${advice}`, { cause })
  })
}

/** Says whether there was one. The repo is not touched. */
export async function uninstall(manager: Manager, service: Service): Promise<boolean> {
  const { path, stop, forget } = planFor(manager, service)
  if (!existsSync(path)) return false
  for (const command of stop) await run(command).catch(ignore)
  await rm(path)
  for (const command of forget) await run(command).catch(ignore)
  return true
}

/** Returns where the definition was written. A failure leaves none behind. */
export async function install(manager: Manager, service: Service): Promise<{ path: string; warnings: string[] }> {
  const { path, start } = planFor(manager, service)
  const text = `${definitionLines(manager, service).join('\n')}\n`
  await mkdir(dirname(path), { recursive: true })
  await writeFile(path, manager === 'windows' ? Buffer.from(`\ufeff${text}`, 'utf16le') : text)
  try {
    for (const command of start) await run(command)
  } catch (error) {
    await uninstall(manager, service)
    throw error
  }
  if (manager !== 'systemd' || service.isSystemWide) return { path, warnings: [] }
  const atLoginOnly =
    'The peer runs only while you are logged in. To change that: `sudo loginctl enable-linger "$USER"`.'
  return {
    path,
    warnings: await run(['loginctl', '--no-ask-password', 'enable-linger']).then(
      () => [],
      () => [atLoginOnly]
    )
  }
}
