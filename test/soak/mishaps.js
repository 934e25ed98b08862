// What can happen to a peer during the soak. Each mishap returns what undoes it.
import { execFileSync } from 'node:child_process'
import {
  closeSync,
  fstatSync,
  openSync,
  readdirSync,
  readFileSync,
  readSync,
  renameSync,
  writeFileSync,
  writeSync
} from 'node:fs'
import { join } from 'node:path'
import { FAULTS } from '../../dist/node/devnet/fault-kinds.js'
import { orderFault } from '../../dist/node/devnet/fault-orders.js'

export function sharePaths(repo) {
  return readdirSync(join(repo, 'shares'))
    .filter(name => /\.(share|damaged)$/.test(name))
    .map(name => join(repo, 'shares', name))
}

function flipBit(path, dice) {
  const file = openSync(path, 'r+')
  const [at, byte] = [8 + dice.below(fstatSync(file).size - 8), Buffer.alloc(1)]
  readSync(file, byte, 0, 1, at)
  writeSync(file, Uint8Array.of(byte[0] ^ (1 << dice.below(8))), 0, 1, at)
  closeSync(file)
}

/** Splits the swarm into `island` and the rest. */
function split({ peers }, island) {
  const ports = peers.map(
    ({ repo }) => JSON.parse(readFileSync(join(repo, 'ports.json'), 'utf8'))['/ip4/127.0.0.1/tcp/0']
  )
  peers.forEach(({ repo }, index) => {
    writeFileSync(
      join(repo, 'cut.new'),
      JSON.stringify(ports.filter((_, other) => island.has(other) !== island.has(index)))
    )
    renameSync(join(repo, 'cut.new'), join(repo, 'cut'))
  })
}

const island = new Set()

function fault(kind) {
  return async (devnet, index) => {
    await orderFault(devnet.dir, index, kind)
    return async () => {
      await orderFault(devnet.dir, index, 'none')
    }
  }
}

/** Nobody may be banned for these. */
export const ACCIDENTS = {
  async kill(devnet, index) {
    await devnet.kill(index)
    return async () => {
      await devnet.restart(index)
    }
  },
  /** The kernel refuses every write to a file, the database's and the log's too. */
  async 'full-disk'({ peers }, index) {
    const limit = bytes => execFileSync('prlimit', ['--pid', String(peers[index].pid), `--fsize=${bytes}:`])
    limit(0)
    return async () => {
      limit('unlimited')
    }
  },
  async 'flipped-bits'({ peers }, index, dice) {
    for (const path of sharePaths(peers[index].repo).filter(() => dice.below(2) === 0)) {
      try {
        flipBit(path, dice)
      } catch (error) {
        if (error.code !== 'ENOENT') throw error
      }
    }
    return async () => {}
  },
  async partition(devnet, index) {
    split(devnet, island.add(index))
    return async () => {
      island.delete(index)
      split(devnet, island)
    }
  },
  hang: fault('hang'),
  slow: fault('slow')
}

export const CRIMES = Object.fromEntries(
  Object.keys(FAULTS)
    .filter(kind => kind !== 'none' && !(kind in ACCIDENTS))
    .map(kind => [kind, fault(kind)])
)
