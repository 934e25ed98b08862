// Weft beside Garage and restic, in one run. The two take turns, and the first round is a warm-up.
import { execFileSync, spawnSync } from 'node:child_process'
import { randomBytes } from 'node:crypto'
import { appendFileSync, cpSync, mkdirSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { withGarage } from './garage.js'
import { bytesIn, median, MiB, msOf, requireSameFiles, weft, withDevnet, writeRandomFile } from './rig.js'
import { send, timed } from './s3-clients.js'

const ROUNDS = 3
const SMALL_ROUNDS = 41

export const lackedRivals = () =>
  ['garage', 'restic', 'rclone'].filter(program => spawnSync(program, ['--help'], { stdio: 'ignore' }).status !== 0)

/** `ours` and `theirs` each do one round, and return its figures by name. */
async function compare(unit, rounds, ours, theirs) {
  const results = []
  for (let round = 0; round <= rounds; round++) results.push([await ours(round), await theirs(round)])
  for (const name of Object.keys(results[0][0])) {
    const [a, b] = [0, 1].map(side => median(results.slice(1).map(pair => pair[side][name])))
    const figure = value => `${value.toFixed(unit === 's' ? 2 : 1)} ${/disk/.test(name) ? 'MB' : unit}`.padEnd(12)
    console.log(`${name.padEnd(46)}${figure(a)}${figure(b)}${(a / b).toFixed(2)}`)
  }
}

/** Weft reads on another peer than it writes, and so does Garage. */
class Match {
  constructor(devnet, garage) {
    Object.assign(this, { devnet, garage, dir: devnet.dir, copy: join(devnet.dir, 'copy') })
    this.owner = devnet.peers[0].repo
    this.reader = devnet.peers.at(-1).repo
    this.elsewhere = { ...garage, endpoint: garage.otherEndpoint }
  }

  run(server, ...command) {
    return timed(server, this.dir, ...command)
  }

  /** Returns the seconds of a read into `copy`, once that has been found to equal the original. */
  async checked(original, reading) {
    const seconds = await reading
    if (original.endsWith('file')) await requireSameFiles(original, this.copy)
    else execFileSync('diff', ['-r', '--no-dereference', original, this.copy])
    rmSync(this.copy, { recursive: true })
    execFileSync('sync')
    return seconds
  }

  get(original, id, repo = this.reader) {
    return this.checked(
      original,
      weft(repo, 'get', id, '-o', this.copy).then(({ seconds }) => seconds)
    )
  }

  freshFile() {
    return writeRandomFile(join(this.dir, 'file'), 256 * MiB)
  }
}

async function large(match) {
  const figures = (put, get) => ({ 'put of 256 MiB': put, 'get of 256 MiB': get })
  await compare(
    's',
    ROUNDS,
    async () => {
      const file = match.freshFile()
      const { id, seconds } = await weft(match.owner, 'put', file)
      return figures(seconds, await match.get(file, id))
    },
    async round => {
      const [file, remote] = [match.freshFile(), `s3:bench/large-${round}`]
      const put = await match.run(match.garage, 'rclone', 'copyto', file, remote)
      return figures(put, await match.checked(file, match.run(match.elsewhere, 'rclone', 'copyto', remote, match.copy)))
    }
  )
}

async function small({ devnet: { clients }, garage, elsewhere }) {
  async function round(put, get) {
    const [body, got] = [randomBytes(4096), {}]
    const putMs = await msOf(async () => (got.name = await put(body)))
    const getMs = await msOf(async () => (got.body = await get(got.name)))
    if (!body.equals(got.body)) throw new Error('4 KB came back changed')
    return { 'put of 4 KB through the API': putMs, 'get of 4 KB through the API': getMs }
  }
  await compare(
    'ms',
    SMALL_ROUNDS,
    () =>
      round(
        async body => (await clients[0].put(body)).id,
        async id => await (await clients.at(-1).get(id)).bytes()
      ),
    i =>
      round(
        body => send(garage, 'PUT', `bench/small-${i}`, { body }),
        () => send(elsewhere, 'GET', `bench/small-${i}`)
      )
  )
}

async function tree(match) {
  const folder = join(match.dir, 'tree')
  cpSync(join(import.meta.dirname, '../../node_modules'), folder, { recursive: true, verbatimSymlinks: true })
  execFileSync('sync')
  async function round(disks, backUp, restore) {
    const before = bytesIn(disks)
    const first = await backUp()
    const added = (bytesIn(disks) - before) / 1e6
    appendFileSync(join(folder, 'zod/package.json'), '\n')
    return {
      'first backup of node_modules': first,
      '  on the disks': added,
      'backup after one edit': await backUp(),
      'restoring it': await restore()
    }
  }
  await compare(
    's',
    ROUNDS,
    async i => {
      let last
      const backUp = async () => (last = await weft(match.owner, 'backup', folder, '--vault', `tree-${i}`)).seconds
      const disks = match.devnet.peers.map(({ repo }) => join(repo, 'shares'))
      return await round(disks, backUp, () => match.get(folder, last.id))
    },
    async i => {
      const restic = (server, ...args) => match.run(server, 'restic', '-r', `s3:${server.endpoint}/bench/${i}`, ...args)
      await restic(match.garage, 'init')
      return await round(
        match.garage.dataFolders,
        () => restic(match.garage, 'backup', folder),
        () => match.checked(folder, restic(match.elsewhere, 'restore', `latest:${folder}`, '--target', match.copy))
      )
    }
  )
}

async function s3Key(match) {
  if (match.key !== undefined) return match.key
  match.key = await weft(match.owner, 's3', 'key', 'add')
  await send(match.key, 'PUT', 'bench')
  return match.key
}

async function many(match) {
  const key = await s3Key(match)
  const folder = join(match.dir, 'many')
  mkdirSync(folder)
  const copyMany = server => async round => {
    for (let i = 0; i < 1000; i++) writeFileSync(join(folder, `${i}`), randomBytes(4096))
    const seconds = await match.run(server, 'rclone', 'copy', folder, `s3:bench/many-${round}`)
    await sleep(5000)
    return { 'rclone copy of 1,000 files of 4 KB': seconds }
  }
  await compare('s', 1, copyMany(key), copyMany(match.garage))
}

/** Here the other is Weft's own command. Above 200 MiB, rclone sends parts of 5 MiB unless it is told not to. */
async function object(match) {
  const key = await s3Key(match)
  const figures = (parts, whole, get) => ({
    'rclone in parts over weft backup, 256 MiB': parts,
    'rclone in one request over weft backup': whole,
    'rclone over weft get': get
  })
  async function upload(remote, ...flags) {
    const seconds = await match.run(key, 'rclone', 'copyto', ...flags, match.freshFile(), remote)
    await sleep(4000)
    return seconds
  }
  await compare(
    's',
    ROUNDS,
    async round => {
      const remote = `s3:bench/large-${round}`
      const whole = await upload(`${remote}-whole`, '--s3-upload-cutoff', '1G', '--multi-thread-streams', '0')
      const parts = await upload(remote)
      const reading = match.run(key, 'rclone', 'copyto', remote, match.copy)
      return figures(parts, whole, await match.checked(join(match.dir, 'file'), reading))
    },
    async round => {
      const file = match.freshFile()
      const { id, seconds } = await weft(match.owner, 'backup', file, '--vault', `file-${round}`)
      return figures(seconds, seconds, await match.get(file, id, match.owner))
    }
  )
}

export const MATCHES = { large, small, tree, many, object }

export async function runMatches(names) {
  console.log(`${'BESIDE GARAGE AND RESTIC'.padEnd(46)}WEFT        THE OTHER   RATIO`)
  await withDevnet(12, devnet =>
    withGarage(join(devnet.dir, 'garage'), async garage => {
      await send(garage, 'PUT', 'bench')
      const match = new Match(devnet, garage)
      for (const name of names) await MATCHES[name](match)
    })
  )
}
