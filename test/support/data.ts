import { createCipheriv, createHash } from 'node:crypto'
import { mkdtempSync, readdirSync, rmSync, statSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { basename, join } from 'node:path'
import { onTestFinished } from 'vitest'

export const MiB = 1024 * 1024
/** The payload of one segment under the default code. */
export const SEGMENT_BYTES = 22 * 64 * 1024

/** Incompressible, and the same for the same seed. */
export function sampleBytes(length, seed = 'sample') {
  return createCipheriv('aes-256-ctr', createHash('sha256').update(seed).digest(), new Uint8Array(16)).update(
    new Uint8Array(length)
  )
}

/** Compare these, not large buffers: a failed comparison of megabytes takes minutes to print. */
export function digest(bytes) {
  return createHash('sha256').update(bytes).digest('hex')
}

export function makeFolder() {
  return mkdtempSync(join(tmpdir(), 'weft-test-'))
}

export function removeFolder(folder) {
  rmSync(folder, { recursive: true, force: true })
}

/** A folder that is removed when the current test ends. */
export function scratch() {
  const folder = makeFolder()
  onTestFinished(() => removeFolder(folder))
  return folder
}

export function filesIn(folder) {
  return readdirSync(folder, { recursive: true })
    .map(name => join(folder, String(name)))
    .filter(path => statSync(path, { throwIfNoEntry: false })?.isFile())
}

/** A repo's shares, manifests and unfinished uploads. */
function sortedShareFiles(repo) {
  const all = filesIn(join(repo, 'shares')).filter(path => !path.endsWith('.txt'))
  const isBinned = path => /\.(deleted|replaced)(-\d+)?$/.test(path)
  const belongsTo = (path, test) =>
    all.some(each => !each.endsWith('.manifest') && each.includes(basename(path).slice(0, 64)) && test(each))
  const inBin = all.filter(path =>
    path.endsWith('.manifest') ? belongsTo(path, isBinned) && !belongsTo(path, each => !isBinned(each)) : isBinned(path)
  )
  return { inBin, outside: all.filter(path => !inBin.includes(path)) }
}

export function binFiles(repo) {
  return sortedShareFiles(repo).inBin
}

/** Share and manifest files, without those in the bin. */
export function shareFiles(repo) {
  return sortedShareFiles(repo).outside
}
