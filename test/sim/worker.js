// Runs lives, one after another, with all that could differ between two runs taken out of Node: time, chance and threads.
import crypto from 'node:crypto'
import { syncBuiltinESMExports } from 'node:module'
import { pathToFileURL } from 'node:url'
import zlib from 'node:zlib'
import { clock } from './world/clock.js'
import { forget } from './world/memos.js'

/** Node runs all pending promises between two immediates, so many can share one turn of its loop. */
const TIMERS_PER_TURN = 200

const realImmediate = setImmediate
clock.install()
Buffer.poolSize = 256 * 1024

let random
crypto.randomBytes = length => Buffer.from(random(length))

for (const name of ['brotliCompress', 'brotliDecompress']) {
  zlib[name] = (bytes, options, done) =>
    void Promise.resolve()
      .then(() => zlib[`${name}Sync`](bytes, options))
      .then(result => done(null, result), done)
}

syncBuiltinESMExports()
const { lifeOf } = await import(pathToFileURL(process.argv[2]))

let life
process.on('unhandledRejection', error => life.crash(error))

/** Fires one timer, and all that follows from it happens before the next. */
function step() {
  try {
    if (life.result === undefined) clock.fireNext()
  } catch (error) {
    life.crash(error)
  }
}

function drive() {
  if (life.result !== undefined) return process.send(life.result)
  for (let left = TIMERS_PER_TURN; left > 0; left--) realImmediate(step)
  realImmediate(drive)
}

process.on('message', ({ seed, log, story, thief, days }) => {
  // Most errors are expected, and a replay has the stacks.
  Error.stackTraceLimit = story ? 20 : 0
  clock.reset()
  forget()
  life = lifeOf(seed, clock.jump, { log, thief, days })
  random = life.world.chance.fork('system').bytes
  void life.run()
  realImmediate(drive)
})
process.send('ready')
