// What backups cost, through the built command, among 12 peers. Name the parts to run: tree, files, kills, year.
import { execFileSync, spawn } from 'node:child_process'
import { once } from 'node:events'
import { appendFileSync, cpSync, mkdirSync, renameSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { formatSize } from '../../dist/node/base/units.js'
import { bytesIn, MAIN, MiB, peakMB, requireSameFiles, weft, withDevnet, writeRandomFile } from './rig.js'
import { year } from './vault-year.js'

const say = (what, text) => console.log(`${what.padEnd(36)}${text}`)
const cost = ({ seconds, readBytes, added }) =>
  `${seconds.toFixed(1)} s, read ${formatSize(readBytes)}, added ${formatSize(added)}`

/** The bytes of the files on the holders' disks, whatever the command says. */
function onHolders({ peers }) {
  return bytesIn(peers.map(({ repo }) => join(repo, 'shares')))
}

async function backup(devnet, folder) {
  const before = onHolders(devnet)
  return { ...(await weft(devnet.peers[0].repo, 'backup', folder)), added: onHolders(devnet) - before }
}

async function tree(devnet) {
  const folder = join(devnet.dir, 'tree')
  cpSync(join(import.meta.dirname, '../../node_modules'), folder, { recursive: true, verbatimSymlinks: true })
  const first = await backup(devnet, folder)
  say(
    `${first.files} files, ${formatSize(first.size)}`,
    `${cost(first)}: ${(first.added / first.size).toFixed(2)}× the tree`
  )
  say('unchanged', cost(await backup(devnet, folder)))
  appendFileSync(join(folder, 'zod/package.json'), '\n')
  say('one line appended', cost(await backup(devnet, folder)))
  renameSync(join(folder, 'typescript'), join(folder, 'renamed'))
  const renamed = await backup(devnet, folder)
  say('a folder renamed', cost(renamed))
  const got = await weft(devnet.peers[11].repo, 'get', renamed.id, '-o', `${folder}-again`)
  execFileSync('diff', ['-r', '--no-dereference', folder, `${folder}-again`])
  say('restored on another peer', `${got.seconds.toFixed(1)} s, fetched ${formatSize(got.fetchedBytes)}`)

  const large = join(devnet.dir, 'large')
  mkdirSync(large)
  writeRandomFile(join(large, 'file'), 1024 * MiB)
  say('a file of 1 GiB', cost(await backup(devnet, large)))
  execFileSync('sh', ['-c', '(echo inserted; cat file) > new && mv new file'], { cwd: large })
  say('bytes inserted at its start', cost(await backup(devnet, large)))
}

async function files(devnet) {
  for (const count of [50_000, 500_000]) {
    const folder = join(devnet.dir, `files-${count}`)
    const pathOf = i => `${Math.floor(i / 10_000)}/${Math.floor(i / 100) % 100}/file-${i}.txt`
    for (let i = 0; i < count; i++) {
      if (i % 100 === 0) mkdirSync(join(folder, pathOf(i), '..'), { recursive: true })
      writeFileSync(join(folder, pathOf(i)), `${count} ${i} ${'some text '.repeat(i % 60)}`)
    }
    say(`${count} files`, cost(await backup(devnet, folder)))
    say("the owner's peak memory so far", `${peakMB(devnet.peers[0].pid).toFixed(0)} MB`)
    appendFileSync(join(folder, pathOf(count / 2)), 'edited')
    const edited = await backup(devnet, folder)
    say('one edit', cost(edited))
    const got = await weft(
      devnet.peers[11].repo,
      'get',
      `${edited.id}/${pathOf((count / 3) | 0)}`,
      '-o',
      `${folder}.one`
    )
    say('one file read', `${got.seconds.toFixed(1)} s, fetched ${formatSize(got.fetchedBytes)}`)
    const [owner, ...others] = devnet.peers.map(({ pid }) => Math.round(peakMB(pid)))
    say('peak memory', `owner ${owner} MB, other peers ${Math.max(...others)}, command ${edited.peakMB.toFixed(0)}`)
  }
}

async function kills(devnet) {
  const [{ repo }] = devnet.peers
  const folder = join(devnet.dir, 'large')
  mkdirSync(folder)
  const path = writeRandomFile(join(folder, 'file'), 2048 * MiB)
  const sent = async () => (await weft(repo, 'status')).bytesOut
  let sentBefore = 0
  let restarted
  const victims = {
    'the command': async child => child.kill('SIGKILL'),
    async 'the peer'() {
      sentBefore = await sent()
      await devnet.kill(0)
      restarted = spawn(process.execPath, [MAIN, '--repo', repo, 'run'], { stdio: ['ignore', 'pipe', 'ignore'] })
      await once(restarted.stdout, 'data')
    },
    'a holder': () => devnet.kill(5)
  }
  try {
    for (const [victim, kill] of Object.entries(victims)) {
      const child = spawn(process.execPath, [MAIN, '--repo', repo, 'backup', folder], { stdio: 'ignore' })
      const exited = once(child, 'exit')
      const goal = (await sent()) + (700 + 500 * Math.random()) * 1e6
      while (child.exitCode === null && (await sent()) < goal) await sleep(500)
      await kill(child)
      say(`SIGKILL to ${victim}`, `the command ended with ${(await exited).find(each => each !== null)}`)
    }
    const { id } = await weft(repo, 'backup', folder)
    const [{ storedBytes }] = (await weft(repo, 'vault', 'ls')).vaults
    const packBytes = (256 / 2048) * storedBytes
    say(
      'sent again, over three kills',
      `${((sentBefore + (await sent()) - storedBytes) / packBytes).toFixed(1)} packs' worth`
    )
    const live = { peers: devnet.peers.filter((_, i) => i !== 5) }
    say('on the live holders', `${formatSize(onHolders(live))}, of a vault of ${formatSize(storedBytes)}`)
    await weft(devnet.peers[11].repo, 'get', `${id}/file`, '-o', `${folder}.again`)
    await requireSameFiles(path, `${folder}.again`)
    rmSync(`${folder}.again`)
    await weft(repo, 'vault', 'rm', 'large')
    say('left after `vault rm`', formatSize(onHolders(live)))
  } finally {
    restarted?.kill()
    if (restarted !== undefined) await once(restarted, 'exit')
  }
}

const PARTS = { tree, files, kills, year: ({ dir }) => year(dir, { say, onHolders }) }
for (const name of process.argv.length > 2 ? process.argv.slice(2) : Object.keys(PARTS))
  await withDevnet(name === 'year' ? 1 : 12, PARTS[name])
