import { execFileSync } from 'node:child_process'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { scratch } from '../../../support/data.ts'

/** The folder into which `unzip` has unpacked a zip. It throws if `unzip` finds a fault, or so much as warns. */
export function unzipped(bytes: Uint8Array) {
  const folder = scratch()
  const [zip, out] = [join(folder, 'it.zip'), join(folder, 'out')]
  const options = { stdio: 'pipe', env: { ...process.env, LC_ALL: 'C.UTF-8' } } as const
  writeFileSync(zip, bytes)
  execFileSync('unzip', ['-tq', zip], options)
  execFileSync('unzip', ['-q', zip, '-d', out], options)
  return out
}
