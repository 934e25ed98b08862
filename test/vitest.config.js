import { defineConfig } from 'vitest/config'
import { LeftOutReporter } from './support/left-out.ts'

/** These need root or the registry, so each has a script of its own, which names it with `--mode`. */
const SEPARATE = ['network', 'package', 'upgrade']
/** Tests of scale, and of real processes and browsers, which `--mode long` runs. */
const LONG = [
  'test/cli/{by-hand,crashes,devnet,files,guides,home,liars,losses,machines,messages,s3-clients,service,surroundings,upkeep,vaults,warnings}.test.ts',
  'test/browser/{dashboard,isolation,vaults}.test.ts',
  'test/node/files/many-files.test.ts',
  'test/sim/years.test.ts',
  'test/node/http/s3/model.test.ts'
]

function filesOf(mode) {
  if (mode === 'long') return { include: LONG }
  if (SEPARATE.includes(mode)) return { include: [`test/${mode}/*.test.ts`] }
  return { include: ['test/**/*.test.ts'], exclude: [...LONG, ...SEPARATE.map(suite => `test/${suite}/**`)] }
}

export default defineConfig(({ mode }) => ({
  test: {
    root: new URL('..', import.meta.url).pathname,
    ...filesOf(mode),
    globalSetup: mode === 'upgrade' ? ['test/upgrade/setup.ts'] : [],
    // The peers that tests start must not alarm whoever sits at this machine.
    env: { WEFT_NOTIFY: 'off' },
    setupFiles: ['test/support/setup.ts'],
    reporters: ['default', new LeftOutReporter()],
    // A worker takes file after file, so libp2p is loaded and compiled once.
    isolate: false,
    execArgv: ['--min-semi-space-size=32', '--max-semi-space-size=32'],
    // More than a small machine has cores, since many tests wait for a disk, a timer or another process.
    maxWorkers: 3,
    // Generous, since no test measures time: they only catch a hang.
    testTimeout: 240_000,
    hookTimeout: 240_000,
    expect: { poll: { timeout: 60_000, interval: 50 } }
  }
}))
