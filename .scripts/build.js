// Installs and builds whatever is out of date, so that `npm start` and `npm test` work in a fresh clone.
// `--installed` comes from npm's own `prepare` step, when the dependencies are already in place.
import { execFileSync } from 'node:child_process'
import { createHash } from 'node:crypto'
import {
  chmodSync,
  copyFileSync,
  existsSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  writeFileSync
} from 'node:fs'
import { join } from 'node:path'

process.chdir(join(import.meta.dirname, '..'))

const KERNEL_SOURCE = 'protocols/coding/assembly/kernel.ts'
const KERNEL_MODULE = 'protocols/coding/kernel-binary.ts'
const DASHBOARD = 'node/http/dashboard'
const TSC = 'node_modules/typescript/bin/tsc'

/** Runs `work` unless `stamp` already records these very inputs. */
async function whenChanged(stamp, inputs, work) {
  const hash = createHash('sha256')
  for (const file of inputs) hash.update(file).update(readFileSync(file))
  const digest = hash.digest('hex')
  if (existsSync(stamp) && readFileSync(stamp, 'utf8') === digest) return
  await work()
  writeFileSync(stamp, digest)
}

function run(command, args) {
  // Build output goes to stderr: `npm pack` and scripts read stdout.
  execFileSync(command, args, { stdio: ['ignore', 2, 2], shell: command === 'npm' && process.platform === 'win32' })
}

function install() {
  if (process.argv.includes('--installed')) return
  console.error('Installing dependencies…')
  run('npm', ['ci', '--include=dev', '--ignore-scripts', '--loglevel=error', '--no-audit', '--no-fund'])
}

async function compileKernel() {
  const { default: asc } = await import('assemblyscript/asc')
  const { error, stderr, binary } = await asc.compileString(readFileSync(KERNEL_SOURCE, 'utf8'), {
    optimizeLevel: 3,
    runtime: 'stub',
    enable: ['simd'],
    noAssert: true
  })
  if (error) throw new Error(stderr.toString())
  const text = Buffer.from(binary).toString('base64')
  writeFileSync(
    KERNEL_MODULE,
    `// Compiled from assembly/kernel.ts by the build.\nexport const KERNEL_BASE64: string = '${text}'\n`
  )
}

/** It takes only types from outside its folder, so its files compile alone. `npm run lint` checks the types. */
function buildDashboard() {
  run(process.execPath, [TSC, '-p', DASHBOARD, '--noCheck', '--noResolve'])
  for (const name of readdirSync(DASHBOARD)) {
    if (/\.(html|css|svg)$/.test(name)) copyFileSync(join(DASHBOARD, name), join('dist', DASHBOARD, name))
  }
}

async function build() {
  console.error('Building…')
  rmSync('dist', { recursive: true, force: true })
  await compileKernel()
  run(process.execPath, [TSC])
  buildDashboard()
  chmodSync('dist/cli/main.js', 0o755)
}

const sources = ['cli', 'node', 'protocols']
  .flatMap(folder => readdirSync(folder, { recursive: true }).map(name => join(folder, name)))
  .filter(path => path !== join(KERNEL_MODULE) && statSync(path).isFile())
  .sort()

try {
  await whenChanged('node_modules/.weft-installed', ['package-lock.json'], install)
  if (!existsSync(KERNEL_MODULE) || !existsSync('dist/cli/main.js')) rmSync('node_modules/.weft-built', { force: true })
  await whenChanged(
    'node_modules/.weft-built',
    [...sources, 'tsconfig.json', 'package-lock.json', '.scripts/build.js'],
    build
  )
} catch (error) {
  rmSync('node_modules/.weft-built', { force: true })
  console.error(`The build failed: ${error.message}`)
  process.exit(1)
}
