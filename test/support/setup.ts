import '../../node/base/polyfill.ts'
import { afterAll, vi } from 'vitest'
import { tuneGarbageCollector } from '../../node/base/garbage.ts'

tuneGarbageCollector()

afterAll(() => {
  vi.restoreAllMocks()
  vi.useRealTimers()
})
