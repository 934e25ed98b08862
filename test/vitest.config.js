import { defineConfig } from 'vitest/config'

/** These need root or the registry, so each has a script of its own, which names it with `--mode`. */
const SEPARATE = ['network', 'package']

export default defineConfig(({ mode }) => ({
  test: {
    root: new URL('..', import.meta.url).pathname,
    include: [SEPARATE.includes(mode) ? `test/${mode}/*.test.ts` : 'test/**/*.test.ts'],
    exclude: SEPARATE.filter(suite => suite !== mode).map(suite => `test/${suite}/**`),
    setupFiles: ['node/base/polyfill.ts'],
    maxWorkers: 2,
    // Generous, since no test measures time: they only catch a hang.
    testTimeout: 240_000,
    hookTimeout: 240_000,
    expect: { poll: { timeout: 60_000, interval: 50 } }
  }
}))
