import { setFlagsFromString } from 'node:v8'

/**
 * For a process whose job is to move buffers. V8 counts them against the old generation until a background thread has
 * freed them, and so runs a full collection every few megabytes. Freeing them at once, with more room to grow, avoids
 * most. The flags hold for the whole process, so the library leaves them alone.
 */
export function tuneGarbageCollector(): void {
  setFlagsFromString('--no-concurrent-array-buffer-sweeping')
  setFlagsFromString('--heap-growing-percent=60')
}
