// What it costs to undo the removal of a large vault.
import { mkdirSync } from 'node:fs'
import { join } from 'node:path'
import { MiB, requireSameFiles, weft, withDevnet, writeRandomFile } from './rig.js'

await withDevnet(6, async ({ dir, clients, peers }) => {
  const [owner, { repo }] = [clients[1], peers[1]]
  const folder = join(dir, 'films')
  mkdirSync(folder)
  const film = writeRandomFile(join(folder, 'film'), 1024 * MiB)

  async function measure(...words) {
    const { bytesOut } = await owner.status()
    const { seconds } = await weft(repo, ...words)
    const sent = (await owner.status()).bytesOut - bytesOut
    console.log(
      `weft ${words.slice(0, 2).join(' ').replace(dir, '.')}: ${seconds.toFixed(1)} s, ${(sent / 1e6).toFixed(2)} MB sent`
    )
  }
  await measure('backup', folder)
  await measure('vault', 'rm', 'films', '--yes')
  await measure('bin', 'ls')
  await measure('bin', 'undo', 'films')
  await weft(repo, 'get', 'films:film', '-o', join(dir, 'back'))
  await requireSameFiles(film, join(dir, 'back'))
})
