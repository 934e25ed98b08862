// Shows an alert through the system's own notifier. The text is never part of a script, and no shell sees it.
import { execFile } from 'node:child_process'
import { promisify } from 'node:util'

const TITLE = 'Weft'
const TEXT_VARIABLE = 'WEFT_ALERT_TEXT'

const APPLE_SCRIPT = ['on run argv', `display notification (item 1 of argv) with title "${TITLE}"`, 'end run']

/** Windows shows toasts only for programs that it knows, so this one goes under PowerShell's name. */
const POWERSHELL = [
  "$ErrorActionPreference = 'Stop'",
  '$manager = [Windows.UI.Notifications.ToastNotificationManager, Windows.UI.Notifications, ContentType = WindowsRuntime]',
  "$xml = $manager::GetTemplateContent('ToastText02')",
  "$lines = $xml.GetElementsByTagName('text')",
  `$null = $lines.Item(0).AppendChild($xml.CreateTextNode('${TITLE}'))`,
  `$null = $lines.Item(1).AppendChild($xml.CreateTextNode($env:${TEXT_VARIABLE}))`,
  "$app = '{1AC14E77-02E7-4E5D-B744-2EB1AE5198B7}\\WindowsPowerShell\\v1.0\\powershell.exe'",
  '$manager::CreateToastNotifier($app).Show([Windows.UI.Notifications.ToastNotification]::new($xml))'
].join('; ')

const NOTIFICATIONS = 'org.freedesktop.Notifications'

/** The commands that may show `text`, to be tried in turn. Each finds it in `WEFT_ALERT_TEXT` too. */
export function notifierCommands(text: string, platform: NodeJS.Platform): string[][] {
  if (platform === 'darwin') return [['/usr/bin/osascript', ...APPLE_SCRIPT.flatMap(line => ['-e', line]), '--', text]]
  if (platform === 'win32') {
    // By its full path, since Windows looks for a bare name in the working folder first.
    const program = `${process.env.SystemRoot ?? 'C:\\Windows'}\\System32\\WindowsPowerShell\\v1.0\\powershell.exe`
    return [[program, '-NoProfile', '-NonInteractive', '-Command', POWERSHELL]]
  }
  // A notification's body is markup, and both programs read backslashes as escapes.
  const body = text.replaceAll('&', '&amp;').replaceAll('<', '&lt;').replaceAll('>', '&gt;').replaceAll('\\', '\\\\')
  const method = ['--dest', NOTIFICATIONS, '--object-path', '/org/freedesktop/Notifications', '--method']
  const values = [`"${TITLE}"`, '0', '""', `"${TITLE}"`, `"${body.replaceAll('"', '\\"')}"`, '[]', '{}', '0']
  return [
    ['notify-send', '--app-name', TITLE, '--expire-time', '0', '--', TITLE, body],
    ['gdbus', 'call', '--session', ...method, `${NOTIFICATIONS}.Notify`, ...values]
  ]
}

/** Says whether a desktop took it. `WEFT_NOTIFY=off` is for programs that start peers of their own. */
export async function showOnDesktop(text: string, signal: AbortSignal): Promise<boolean> {
  if (process.env.WEFT_NOTIFY === 'off') return false
  const options = { env: { ...process.env, [TEXT_VARIABLE]: text }, signal, windowsHide: true }
  for (const [program, ...args] of notifierCommands(text, process.platform)) {
    try {
      await promisify(execFile)(program, args, options)
      return true
    } catch {
      // The program is not installed, or nobody is logged in to a desktop.
    }
  }
  return false
}
