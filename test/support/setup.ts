import '../../node/base/polyfill.ts'
import { afterAll, vi } from 'vitest'
import { tuneGarbageCollector } from '../../node/base/garbage.ts'
import { endAdopted } from './processes.ts'

tuneGarbageCollector()

afterAll(async () => {
  vi.restoreAllMocks()
  vi.useRealTimers()
  await endAdopted()
})
