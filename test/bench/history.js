// What a long history costs: backups and listings with 30 versions and with 3,000, and with 50 vaults.
import { mkdirSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { median, msOf, weft, withDevnet } from './rig.js'

const VERSIONS = Number(process.env.WEFT_BENCH_VERSIONS ?? 3000)
const [PEERS, FILES, VAULTS, RUNS] = [6, 200, 50, 15]

await withDevnet(PEERS, async ({ dir, clients, peers }) => {
  const [owner, { repo }] = [clients[1], peers[1]]
  const folder = join(dir, 'work')
  mkdirSync(folder)
  for (let i = 0; i < FILES; i++) writeFileSync(join(folder, `${i}`), `file ${i} `.repeat(200))
  let versions = 0
  const edit = () => writeFileSync(join(folder, `${versions % FILES}`), `edit ${versions++} `.repeat(200))

  async function measure(what, work, before = () => {}) {
    const [times, { bytesIn, bytesOut }] = [[], await owner.status()]
    for (let run = 0; run < RUNS; run++) {
      before()
      // A file that has only just been written is watched for a moment.
      await new Promise(resolve => setTimeout(resolve, 100))
      times.push(await msOf(work))
    }
    const after = await owner.status()
    const kB = (after.bytesIn + after.bytesOut - bytesIn - bytesOut) / RUNS / 1000
    console.log(`  ${what.padEnd(34)} ${median(times).toFixed(0).padStart(5)} ms ${kB.toFixed(0).padStart(6)} kB`)
  }
  async function measureListings() {
    await measure('weft vault ls', () => weft(repo, 'vault', 'ls'))
    await measure('weft vault versions', () => weft(repo, 'vault', 'versions', 'work'))
    await measure('weft status', () => weft(repo, 'status'))
  }

  for (const goal of [30, VERSIONS]) {
    while (versions < goal) await owner.backup(folder, edit())
    console.log(`${goal} versions`)
    await measure('no change, by the library', () => owner.backup(folder))
    await measure('no change, by the command', () => weft(repo, 'backup', folder))
    await measure('one edit, by the library', () => owner.backup(folder), edit)
    await measure('one edit, by the command', () => weft(repo, 'backup', folder), edit)
    await measureListings()
  }
  for (let i = 1; i < VAULTS; i++) await owner.backup(folder, { vault: `vault-${i}` })
  console.log(`${VAULTS} vaults, that one among them`)
  await measure('no change, by the library', () => owner.backup(folder))
  await measureListings()
})
