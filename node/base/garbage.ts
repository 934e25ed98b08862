import { getHeapStatistics, setFlagsFromString } from 'node:v8'

/** More than the buffers that V8 lets pile up between two collections of the young generation. */
const LEAST_ROOM_BYTES = 64 * 1024 * 1024
const LEAST_ROOM_PERCENT = 60
const REVIEW_MS = 2000

/**
 * For a process whose job is to move buffers. V8 counts them against the old generation until a background thread has
 * freed them, and so runs a full collection every few megabytes. Freeing them at once, with more room to grow, avoids
 * most. The flags hold for the whole process, so the library leaves them alone.
 */
export function tuneGarbageCollector(): void {
  setFlagsFromString('--no-concurrent-array-buffer-sweeping')
  // V8 takes the room only as a share of the heap.
  function leaveRoom(): void {
    const percent = Math.max(LEAST_ROOM_PERCENT, (100 * LEAST_ROOM_BYTES) / getHeapStatistics().used_heap_size)
    setFlagsFromString(`--heap-growing-percent=${Math.round(percent)}`)
  }
  leaveRoom()
  setInterval(leaveRoom, REVIEW_MS).unref()
}
