import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { copyFileSync, existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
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
    const [founder, joiner, successor] = [scratch(), scratch(), scratch()]
    const [joining, recovering, founding] = blocks.filter(block => block.startsWith('weft '))
    mkdirSync(join(joiner, 'photos/june'), { recursive: true })
    writeFileSync(join(joiner, 'photos/june/beach.jpg'), sampleBytes(100_000))

    const INVITE = /weftinvite1\w+/.exec(await type(founding, founder))[0]
    expect(await type(joining, joiner, { INVITE })).toMatch(/http:\/\/127\.0\.0\.1:\d+\/#\w+/)
    copyFileSync(join(joiner, 'weft-recovery.txt'), join(successor, 'weft-recovery.txt'))
    await type(recovering, successor)
    expect(readFileSync(join(successor, 'photos/june/beach.jpg'))).toEqual(sampleBytes(100_000))
  })

  it('has no other commands than those that the install and tour tests run', () => {
    expect(
      blocks
        .filter(block => !block.startsWith('weft '))
        .join('')
        .replace(/ *#.*/g, '')
    ).toBe('npm ci && npm install --global .\nnpm start\nnpm test\n')
    expect(blocks).toHaveLength(4)
  })
})

describe('the docs', () => {
  const pages = readdirSync(join(ROOT, 'docs'), { recursive: true, encoding: 'utf8' })
    .filter(name => name.endsWith('.md'))
    .map(name => join('docs', name))
  const prose = (page: string) => readFileSync(join(ROOT, page), 'utf8').replace(/```.*?```/gs, '')
  const anchorsOf = (page: string) =>
    [...prose(page).matchAll(/^#+ (.+)/gm)].map(([, title]) =>
      title
        .toLowerCase()
        .replace(/[^\p{L}\p{N} _-]/gu, '')
        .replaceAll(' ', '-')
    )

  it('have no dead link or anchor', () => {
    const dead = ['README.md', ...pages].flatMap(page =>
      [
        ...prose(page)
          .replace(/`[^`]*`/g, '')
          .matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)/g)
      ]
        .filter(([, path, anchor]) => {
          const target = path === '' ? page : join(dirname(page), path)
          return !existsSync(join(ROOT, target)) || (anchor !== undefined && !anchorsOf(target).includes(anchor))
        })
        .map(([link]) => `${page}: ${link}`)
    )
    expect(dead).toEqual([])
  })

  it('are all listed in the README', () => {
    expect(pages.filter(page => !readme.includes(`](${page})`))).toEqual([])
  })
})
