import { defineConfig } from 'vitest/config'
import { LeftOutReporter } from './support/left-out.ts'

/** These need root or the registry, so each has a script of its own, which names it with `--mode`. */
const SEPARATE = ['mixed', 'network', 'package']

export default defineConfig(({ mode }) => ({
  test: {
    root: new URL('..', import.meta.url).pathname,
    include: [SEPARATE.includes(mode) ? `test/${mode}/*.test.ts` : 'test/**/*.test.ts'],
    exclude: SEPARATE.filter(suite => suite !== mode).map(suite => `test/${suite}/**`),
    setupFiles: ['test/support/setup.ts'],
    reporters: ['default', new LeftOutReporter()],
    // A worker takes file after file, so libp2p is loaded and compiled once.
    isolate: false,
    execArgv: ['--min-semi-space-size=32', '--max-semi-space-size=32'],
    maxWorkers: 2,
    // Generous, since no test measures time: they only catch a hang.
    testTimeout: 240_000,
    hookTimeout: 240_000,
    expect: { poll: { timeout: 60_000, interval: 50 } }
  }
}))
