import { execFile, spawn } from 'node:child_process'
import { once } from 'node:events'
import { copyFileSync, cpSync, existsSync, readFileSync, writeFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { describe, expect, it } from 'vitest'
import { digest, MiB, sampleBytes, scratch } from '../support/data.ts'

const ROOT = join(import.meta.dirname, '../..')
const manifestIn = folder => JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'))
const { devDependencies } = manifestIn(ROOT)

async function run(cwd, command, ...args) {
  return (
    await promisify(execFile)(command, args, { cwd, maxBuffer: 64 * MiB }).catch(error => {
      throw new Error(`${error.message}\n${error.stdout}`)
    })
  ).stdout
}

async function tarball(folder) {
  const [{ filename, files }] = JSON.parse(await run(ROOT, 'npm', 'pack', '--json', '--pack-destination', folder))
  const own = files.filter(({ path }) => !path.startsWith('node_modules/'))
  expect(
    own
      .map(({ path }) => path)
      .filter(path => !/^(dist\/.*\.(js|d\.ts|html|css|svg)|package\.json|README\.md|LICENSE)$/.test(path))
  ).toEqual([])
  expect(own.reduce((sum, { size }) => sum + size, 0)).toBeLessThan(4_000_000)
  return join(folder, filename)
}

/** A release of a library from after Weft's, such as another of a program's dependencies may bring in. */
async function laterRelease(folder, name) {
  const copy = join(folder, 'later', name)
  cpSync(join(ROOT, 'node_modules', name), copy, { recursive: true })
  const { version, dependencies, exports, type } = manifestIn(copy)
  const later = version.replace(/\..*/, '.999.0')
  writeFileSync(join(copy, 'package.json'), JSON.stringify({ name, version: later, dependencies, exports, type }))
  return join(folder, (await run(copy, 'npm', 'pack', '--silent', '--pack-destination', folder)).trim())
}

/** The version of every package that the code in `folder` loads through `names`, found as Node finds them. */
function versionsLoaded(folder, names, found = new Map()) {
  for (const name of names) {
    const places = createRequire(join(folder, 'package.json'))
      .resolve.paths(`${name}/`)
      .map(place => join(place, name))
    const place = places.find(each => existsSync(join(each, 'package.json')))
    if (found.has(place)) continue
    const { version, dependencies = {} } = manifestIn(place)
    found.set(place, `${name}@${version}`)
    versionsLoaded(place, Object.keys(dependencies), found)
  }
  return new Set(found.values())
}

describe('installed outside the checkout', () => {
  // The second installs what is committed, and builds it.
  it.each([
    ['tarball', tarball],
    ['git URL', () => `git+file://${ROOT}`]
  ])(
    'from a %s, the command and the library work',
    async (_, source) => {
      const folder = scratch()
      writeFileSync(join(folder, 'package.json'), '{"type":"module","private":true}')
      const neighbours = [await laterRelease(folder, '@libp2p/utils'), await laterRelease(folder, '@libp2p/peer-store')]
      await run(
        folder,
        'npm',
        'install',
        '--prefer-offline',
        ...neighbours,
        await source(folder),
        `@types/node@${devDependencies['@types/node']}`
      )
      const patched = [
        'libp2p',
        '@libp2p/tcp',
        '@libp2p/noise',
        '@libp2p/yamux',
        '@libp2p/kad-dht',
        '@libp2p/circuit-relay-v2'
      ]
      expect(versionsLoaded(join(folder, 'node_modules/weft'), patched)).toEqual(versionsLoaded(ROOT, patched))
      const weft = join(folder, 'node_modules/.bin/weft')
      const devnet = spawn(weft, ['devnet', '--peers', '4', '--dir', 'net'], { cwd: folder, stdio: 'ignore' })
      try {
        await expect.poll(() => existsSync(join(folder, 'net/devnet.json'))).toBe(true)
        writeFileSync(join(folder, 'file'), sampleBytes(3_000_000))
        await run(
          folder,
          weft,
          '--repo',
          'net/peer-3',
          'get',
          await run(folder, weft, '--repo', 'net/peer-0', 'put', 'file'),
          '-o',
          'back'
        )
        expect(digest(readFileSync(join(folder, 'back')))).toBe(digest(sampleBytes(3_000_000)))
        const dashboard = await fetch((await run(folder, weft, '--repo', 'net/peer-0', 'ui')).trim())
        expect(await dashboard.text()).toContain('<script')

        copyFileSync(join(import.meta.dirname, 'consumer.ts'), join(folder, 'consumer.ts'))
        await run(
          folder,
          process.execPath,
          join(ROOT, 'node_modules/typescript/bin/tsc'),
          '--strict',
          '--module',
          'nodenext',
          '--target',
          'es2022',
          '--types',
          'node',
          'consumer.ts'
        )
        // It also has to end by itself once its peer has stopped.
        expect(JSON.parse(await run(folder, process.execPath, 'consumer.js', 'net/peer-0', 'own'))).toEqual({
          text: 'woven',
          progress: [{ bytes: 5, totalBytes: 5 }],
          health: 'healthy',
          repaired: [],
          cancelled: 'aborted',
          stored: 'note.txt'
        })
      } finally {
        devnet.kill()
        await once(devnet, 'exit')
      }
    },
    600_000
  )

  it('from a clone, as the README says, the command works', async () => {
    const folder = scratch()
    await run(folder, 'git', 'clone', '--quiet', ROOT, 'clone')
    await run(join(folder, 'clone'), 'sh', '-c', 'npm ci && npm install --global . --prefix ../global')
    expect(await run(folder, join(folder, 'global/bin/weft'), 'plan')).toContain('rlnc')
  }, 600_000)
})
