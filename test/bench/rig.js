// What the benchmarks share: a devnet, files to store, and the built command as a process.
import '../../dist/node/base/polyfill.js'
import { spawn } from 'node:child_process'
import { createCipheriv, createHash, randomBytes } from 'node:crypto'
import { once } from 'node:events'
import {
  closeSync,
  createReadStream,
  fsyncSync,
  mkdtempSync,
  openSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  writeSync
} from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { startDevnet } from '../../dist/node/devnet/devnet.js'

// The peers that are started here must not alarm whoever sits at this machine.
process.env.WEFT_NOTIFY = 'off'

export const MiB = 1024 * 1024
export const MAIN = join(import.meta.dirname, '../../dist/cli/main.js')

export async function withDevnet(peers, work) {
  const dir = mkdtempSync(join(tmpdir(), 'weft-bench-'))
  try {
    const devnet = await startDevnet(dir, peers, new AbortController().signal)
    try {
      return await work(devnet)
    } finally {
      await devnet.stop()
    }
  } finally {
    rmSync(dir, { recursive: true, force: true })
  }
}

/** Joins with `invite`, and runs `weft run` with these flags for Node for the length of `work`. */
export async function withPeer(repo, invite, nodeFlags, work) {
  await weft(repo, 'join', invite, '--listen', '/ip4/127.0.0.1/tcp/0')
  const child = spawn(process.execPath, [...nodeFlags, MAIN, '--repo', repo, 'run'], {
    stdio: ['ignore', 'pipe', 'ignore']
  })
  try {
    await once(child.stdout, 'data')
    return await work(repo)
  } finally {
    child.kill()
    await once(child, 'exit')
  }
}

export function writeRandomFile(path, bytes) {
  const cipher = createCipheriv('aes-256-ctr', randomBytes(32), randomBytes(16))
  const file = openSync(path, 'w')
  for (let left = bytes; left > 0; left -= MiB) writeSync(file, cipher.update(new Uint8Array(Math.min(MiB, left))))
  fsyncSync(file)
  closeSync(file)
  return path
}

export async function requireSameFiles(...paths) {
  const hashes = await Promise.all(
    paths.map(async path => {
      const hash = createHash('sha256')
      for await (const chunk of createReadStream(path, { highWaterMark: MiB })) hash.update(chunk)
      return hash.digest('hex')
    })
  )
  if (new Set(hashes).size > 1) throw new Error(`${paths.join(' and ')} differ`)
}

/** A process's peak resident memory so far, in MB. Linux only. */
export function peakMB(pid) {
  try {
    return (Number(/VmHWM:\s+(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))?.[1] ?? 0) * 1024) / 1e6
  } catch {
    return 0
  }
}

/** Runs the command with `--json`, and returns its answer, its time and its peak memory. */
export async function weft(repo, ...args) {
  const startedAt = performance.now()
  const child = spawn(process.execPath, [MAIN, '--repo', repo, '--json', ...args.map(String)], {
    stdio: ['ignore', 'pipe', 'ignore']
  })
  const chunks = []
  let peak = 0
  const watch = setInterval(() => {
    peak = Math.max(peak, peakMB(child.pid))
  }, 50)
  child.stdout.on('data', chunk => chunks.push(chunk))
  const [code] = await once(child, 'close')
  const seconds = (performance.now() - startedAt) / 1000
  clearInterval(watch)
  if (code !== 0) throw new Error(`weft ${args[0]} exited ${code}: ${Buffer.concat(chunks)}`)
  return { ...JSON.parse(Buffer.concat(chunks)), seconds, peakMB: peak }
}

export function median(values) {
  return values.toSorted((a, b) => a - b)[values.length >> 1]
}

export async function msOf(work) {
  const startedAt = performance.now()
  await work()
  return performance.now() - startedAt
}

/** The bytes of the files in these folders. */
export function bytesIn(folders) {
  return folders
    .flatMap(folder => readdirSync(folder, { recursive: true }).map(name => join(folder, name)))
    .map(path => statSync(path, { throwIfNoEntry: false }))
    .reduce((sum, stats) => sum + (stats?.isFile() ? stats.size : 0), 0)
}
