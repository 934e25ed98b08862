// The coding kernel on one core, beside ISA-L where that is installed (Debian's libisal-dev).
import { execFileSync } from 'node:child_process'
import { randomBytes } from 'node:crypto'
import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { multiplyInto, splitRows } from '../../dist/protocols/coding/kernel.js'
import { median } from './rig.js'

const [IN, OUT, WIDTH, ROUNDS] = [22, 50, 65_536, 200]

/** In billions of byte-multiplies per second, copies into and out of WebAssembly included. */
export function kernelSpeeds(runs) {
  const [matrix, rows, outputs] = [
    splitRows(randomBytes(IN * OUT), OUT),
    splitRows(randomBytes(IN * WIDTH), IN),
    splitRows(randomBytes(OUT * WIDTH), OUT)
  ]
  const weft = median(
    Array.from({ length: runs }, () => {
      const startedAt = performance.now()
      for (let round = 0; round < ROUNDS; round++) multiplyInto(matrix, rows, outputs)
      return (IN * OUT * WIDTH * ROUNDS) / (performance.now() - startedAt) / 1e6
    })
  )
  const dir = mkdtempSync(join(tmpdir(), 'weft-bench-'))
  try {
    execFileSync('cc', ['-O2', join(import.meta.dirname, 'isal.c'), '-lisal', '-o', join(dir, 'isal')], {
      stdio: 'ignore'
    })
    return { weft, isal: median(Array.from({ length: runs }, () => Number(execFileSync(join(dir, 'isal'))))) }
  } catch {
    return { weft }
  } finally {
    rmSync(dir, { recursive: true })
  }
}
