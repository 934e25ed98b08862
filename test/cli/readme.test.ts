import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { describe, expect, it, onTestFinished } from 'vitest'
import { MAIN } from '../support/cli.ts'
import { sampleBytes, scratch } from '../support/data.ts'
import { needs } from '../support/needs.ts'

const ROOT = join(import.meta.dirname, '../..')
const readme = readFileSync(join(ROOT, 'README.md'), 'utf8')
const blocks = [...readme.matchAll(/```sh\n(.*?)```/gs)].map(([, block]) => block)

/** Runs a block as a person would on a new machine, and returns what it printed. What it left running stops with the test. */
async function type(block, home, env = {}) {
  mkdirSync(join(home, 'repo'), { recursive: true })
  writeFileSync(join(home, 'repo/config.json'), '{"listen":["/ip4/127.0.0.1/tcp/0"]}')
  writeFileSync(join(home, 'weft'), `#!/bin/sh\nexec "${process.execPath}" "${MAIN}" "$@"\n`, { mode: 0o755 })
  // The trap also runs when a line of the block fails.
  const script = `trap 'kill $(jobs -p); wait' EXIT\n${block}\n: > typed; read -r || true`
  const shell = spawn('bash', ['-ec', script], {
    cwd: home,
    env: { ...process.env, ...env, PATH: `${home}:${process.env.PATH}`, WEFT_REPO: join(home, 'repo') }
  })
  let output = ''
  for (const stream of [shell.stdout, shell.stderr])
    stream.on('data', chunk => {
      output += chunk
    })
  const closed = once(shell, 'exit')
  onTestFinished(async () => {
    shell.stdin.end()
    await closed
  })
  await expect.poll(() => shell.exitCode !== null || existsSync(join(home, 'typed'))).toBe(true)
  expect(shell.exitCode, output).toBeNull()
  return output
}

describe('the README', () => {
  it('shows commands that work as typed', needs('bash'), async () => {
    const [founder, joiner] = [scratch(), scratch()]
    const [joining, founding] = blocks.filter(block => block.startsWith('weft '))
    mkdirSync(join(joiner, 'photos'))
    writeFileSync(join(joiner, 'photos/june.jpg'), sampleBytes(100_000))

    const INVITE = /weftinvite1\w+/.exec(await type(founding, founder))[0]
    expect(await type(joining, joiner, { INVITE })).toMatch(/http:\/\/127\.0\.0\.1:\d+\/#\w+/)
    expect(readFileSync(join(joiner, 'photos-again/june.jpg'))).toEqual(sampleBytes(100_000))
    expect(readFileSync(join(joiner, 'weft-recovery.txt'), 'utf8')).toMatch(/^weftkey1\w+\n$/)
  })

  it('has no other commands than those that the install and tour tests run, and no dead link', () => {
    expect(
      blocks
        .filter(block => !block.startsWith('weft '))
        .join('')
        .replace(/ *#.*/g, '')
    ).toBe('npm start\nnpm test\nnpm ci && npm install --global .\n')
    expect(blocks).toHaveLength(3)
    for (const [, link] of readme.matchAll(/\]\(([^)#]+)/g)) expect(existsSync(join(ROOT, link)), link).toBe(true)
  })
})
