// npm run sim -- --seeds A-B [--thief] [--days N] [--story] [--jobs N]
import { fork } from 'node:child_process'
import { mkdirSync, readFileSync, rmSync } from 'node:fs'
import { availableParallelism } from 'node:os'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import { parseArgs } from 'node:util'
import { build } from 'esbuild'
import { REMEMBERED } from './world/memos.js'

const LINES_BEFORE_FAILURE = 25
/** Lives make much short-lived garbage, and each worker has one core. */
const V8_FLAGS = [
  '--min-semi-space-size=32',
  '--max-semi-space-size=32',
  '--initial-old-space-size=512',
  '--single-threaded-gc',
  '--no-flush-bytecode'
]
const { values: flags } = parseArgs({
  options: {
    seeds: { type: 'string', default: '1-20' },
    jobs: { type: 'string', default: String(availableParallelism()) },
    days: { type: 'string', default: '365' },
    thief: { type: 'boolean', default: false },
    story: { type: 'boolean', default: false },
    log: { type: 'boolean', default: false }
  }
})

function seedsIn(text) {
  return text.split(',').flatMap(part => {
    if (/^[a-z]+$/.test(part)) return part
    const [, first, last = first] = /^(\d{1,7})(?:-(\d{1,7}))?$/.exec(part.trim()) ?? []
    if (!(Number(first) <= Number(last)))
      throw new Error('--seeds takes numbers and ranges, such as 1-100,250, or the name of a year.')
    return Array.from({ length: last - first + 1 }, (_, i) => Number(first) + i)
  })
}

/** Reassigns each function at the end of its own file. */
const remembering = {
  name: 'remembering',
  setup({ onLoad, onResolve }) {
    // No life needs what is loaded on demand, and bundling it would make every module lazy, and slower.
    onResolve({ filter: /^\./ }, ({ kind }) => (kind === 'dynamic-import' ? { external: true } : undefined))
    const memos = JSON.stringify(pathToFileURL(join(import.meta.dirname, 'world/memos.js')))
    for (const [file, names] of Object.entries(REMEMBERED)) {
      const lines = [`import * as memos from ${memos}`, ...names.map(name => `${name} = memos.${name}(${name})`)]
      onLoad({ filter: new RegExp(`${file.replaceAll('/', '.')}$`) }, ({ path }) => ({
        contents: [readFileSync(path, 'utf8'), ...lines].join('\n'),
        loader: 'ts'
      }))
    }
  }
}

/** The product's source and the lives, as one module. */
async function bundle() {
  const folder = join(import.meta.dirname, '../../node_modules/.cache')
  const outfile = join(folder, `weft-sim-${process.pid}.mjs`)
  mkdirSync(folder, { recursive: true })
  process.on('exit', () => rmSync(outfile, { force: true }))
  const entryPoints = [join(import.meta.dirname, 'lives.ts')]
  await build({
    entryPoints,
    outfile,
    bundle: true,
    packages: 'external',
    platform: 'node',
    format: 'esm',
    external: ['file:*'],
    plugins: [remembering]
  })
  return outfile
}

const seeds = seedsIn(flags.seeds)
const waiting = [...seeds]
const failed = []
/** By check, the seeds. */
const failedBy = {}

function report({ seed, digest, days, story, failure }) {
  console.log(`seed ${seed}  ${digest}  ${days} days  ${failure === undefined ? 'ok' : 'FAILED'}`)
  if (flags.story || failure !== undefined)
    for (const line of flags.story ? story : story.slice(-LINES_BEFORE_FAILURE)) console.log(`    ${line}`)
  if (failure === undefined) return
  failed.push(seed)
  ;(failedBy[/^([a-z\d ]+): /.exec(failure)?.[1] ?? 'crash'] ??= []).push(seed)
  console.log(`  ${failure}\n  Replay it: npm run sim -- --seeds ${seed} --story`)
}

/** A life that does not wind down leaves work behind, so the next one gets a new process. */
async function work(lives) {
  while (waiting.length > 0) {
    const worker = fork(join(import.meta.dirname, 'worker.js'), [lives], {
      execArgv: [...process.execArgv, ...V8_FLAGS],
      env: { ...process.env, TZ: 'UTC' }
    })
    let seed
    const next = () =>
      (seed = waiting.shift()) === undefined
        ? worker.disconnect()
        : worker.send({ seed, log: flags.log, story: flags.story, thief: flags.thief, days: Number(flags.days) })
    worker.on('message', result => {
      if (result !== 'ready') report(result)
      if (result === 'ready' || result.isWoundDown) return next()
      seed = undefined
      worker.kill()
    })
    await new Promise(resolve => worker.on('exit', resolve))
    if (seed !== undefined) report({ seed, digest: '', days: 0, story: [], failure: 'It crashed.' })
    else if (worker.exitCode) throw new Error('A worker could not start.')
  }
}

const startedAt = performance.now()
const lives = await bundle()
await Promise.all(Array.from({ length: Math.min(Number(flags.jobs), seeds.length) }, () => work(lives)))
const seconds = (performance.now() - startedAt) / 1000

for (const [check, where] of Object.entries(failedBy))
  console.log(`failed \`${check}\`: ${where.sort((a, b) => a - b).join()}`)
console.log(`${seconds.toFixed(0)} s, or ${Math.round((3600 * seeds.length) / seconds)} lives an hour`)
console.log(`${seeds.length - failed.length} passed, ${failed.length} failed`)
process.exitCode = failed.length === 0 ? 0 : 1
