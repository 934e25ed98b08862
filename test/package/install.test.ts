import { execFile, spawn } from 'node:child_process'
import { once } from 'node:events'
import { copyFileSync, existsSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { describe, expect, it } from 'vitest'
import { digest, sampleBytes, scratch } from '../support/data.ts'

const ROOT = join(import.meta.dirname, '../..')
const { devDependencies } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'))

async function run (cwd, command, ...args) {
  return (await promisify(execFile)(command, args, { cwd }).catch(error => { throw new Error(`${error.message}\n${error.stdout}`) })).stdout
}

async function tarball (folder) {
  const [{ filename, files, unpackedSize }] = JSON.parse(await run(ROOT, 'npm', 'pack', '--json', '--pack-destination', folder))
  expect(files.map(({ path }) => path).filter(path => !/^(dist\/.*\.(js|d\.ts|html|css|svg)|package\.json|README\.md|LICENSE)$/.test(path))).toEqual([])
  expect(unpackedSize).toBeLessThan(1_500_000)
  return join(folder, filename)
}

describe('installed outside the checkout', () => {
  // The second installs what is committed, and builds it.
  it.each([['tarball', tarball], ['git URL', () => `git+file://${ROOT}`]])('from a %s, the command and the library work', async (_, source) => {
    const folder = scratch()
    writeFileSync(join(folder, 'package.json'), '{"type":"module","private":true}')
    await run(folder, 'npm', 'install', '--prefer-offline', await source(folder), `@types/node@${devDependencies['@types/node']}`)
    const weft = join(folder, 'node_modules/.bin/weft')
    const devnet = spawn(weft, ['devnet', '--peers', '4', '--dir', 'net'], { cwd: folder, stdio: 'ignore' })
    try {
      await expect.poll(() => existsSync(join(folder, 'net/devnet.json'))).toBe(true)
      writeFileSync(join(folder, 'file'), sampleBytes(3_000_000))
      await run(folder, weft, '--repo', 'net/peer-3', 'get', await run(folder, weft, '--repo', 'net/peer-0', 'put', 'file'), '-o', 'back')
      expect(digest(readFileSync(join(folder, 'back')))).toBe(digest(sampleBytes(3_000_000)))
      const dashboard = await fetch((await run(folder, weft, '--repo', 'net/peer-0', 'ui')).trim())
      expect(await dashboard.text()).toContain('<script')

      copyFileSync(join(import.meta.dirname, 'consumer.ts'), join(folder, 'consumer.ts'))
      await run(folder, process.execPath, join(ROOT, 'node_modules/typescript/bin/tsc'), '--strict', '--module', 'nodenext', '--target', 'es2022', '--types', 'node', 'consumer.ts')
      // It also has to end by itself once its peer has stopped.
      expect(JSON.parse(await run(folder, process.execPath, 'consumer.js', 'net/peer-0', 'own'))).toEqual({
        text: 'woven', progress: [{ bytes: 5, totalBytes: 5 }], health: 'healthy', repaired: [], cancelled: 'aborted', stored: 'note.txt'
      })
    } finally {
      devnet.kill()
      await once(devnet, 'exit')
    }
  }, 600_000)

  it('from a clone, as the README says, the command works', async () => {
    const folder = scratch()
    await run(folder, 'git', 'clone', '--quiet', ROOT, 'clone')
    await run(join(folder, 'clone'), 'sh', '-c', 'npm ci && npm install --global . --prefix ../global')
    expect(await run(folder, join(folder, 'global/bin/weft'), 'plan')).toContain('rlnc')
  }, 600_000)
})
