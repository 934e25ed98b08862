import { formatDuration, formatSize } from '../../node/base/units.ts'
import type { Progress } from '../../node/contract/content.ts'

const REDRAW_MS = 100
const BAR_WIDTH = 24

/** Clears the bar's line for a message. The next progress draws the bar again, below it. */
export function wipeProgressBar(): void {
  if (process.stderr.isTTY) process.stderr.write('\r\x1b[K')
}

/** Runs `work` with a bar on stderr, if that is a terminal, and wipes the bar afterwards. */
export async function withProgressBar<T>(
  label: string,
  work: (onProgress?: (progress: Progress) => void) => Promise<T>
): Promise<T> {
  if (!process.stderr.isTTY) return await work()
  let startedAt = performance.now()
  let drawnAt = 0
  let lastBytes = 0
  const draw = ({ bytes, totalBytes, waiting }: Progress): void => {
    if (waiting === true) return void process.stderr.write(`\r${label}: waiting for the network…\x1b[K`)
    const now = performance.now()
    if (bytes < lastBytes) startedAt = now
    lastBytes = bytes
    if (now - drawnAt < REDRAW_MS) return
    drawnAt = now
    const rate = bytes / Math.max(1, now - startedAt)
    const share = totalBytes === undefined ? undefined : Math.min(1, bytes / Math.max(1, totalBytes))
    const bar =
      share === undefined
        ? ''
        : `${'█'.repeat(Math.round(share * BAR_WIDTH)).padEnd(BAR_WIDTH, '░')} ${Math.floor(share * 100)}%  `
    const left =
      totalBytes === undefined ? '' : `  ${formatDuration(Math.max(0, totalBytes - bytes) / Math.max(1, rate))} left`
    process.stderr.write(
      `\r${`${label} ${bar}${formatSize(bytes)}  ${formatSize(rate * 1000)}/s${left}`.slice(0, (process.stderr.columns || 80) - 1)}\x1b[K`
    )
  }
  try {
    return await work(draw)
  } finally {
    if (drawnAt > 0) wipeProgressBar()
  }
}
