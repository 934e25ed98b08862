// Garage as the benchmarks run it: ten processes on 127.0.0.1, three copies, fsync on.
import { execFile, spawn } from 'node:child_process'
import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { mkdirSync, writeFileSync } from 'node:fs'
import { createServer } from 'node:net'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { promisify } from 'node:util'

const NODES = 10

async function freePorts(count) {
  const servers = Array.from({ length: count }, () => createServer().listen(0, '127.0.0.1'))
  await Promise.all(servers.map(server => once(server, 'listening')))
  const ports = servers.map(server => server.address().port)
  await Promise.all(servers.map(server => once(server.close(), 'close')))
  return ports
}

/** Returns the node's command. */
function configure(folder, secret, rpcPort, s3Port) {
  mkdirSync(folder, { recursive: true })
  const config = join(folder, 'garage.toml')
  const lines = [
    `metadata_dir = "${folder}/meta"`,
    `data_dir = "${folder}/data"`,
    'replication_factor = 3',
    'metadata_fsync = true',
    'data_fsync = true',
    `rpc_bind_addr = "127.0.0.1:${rpcPort}"`,
    `rpc_public_addr = "127.0.0.1:${rpcPort}"`,
    `rpc_secret = "${secret}"`,
    '[s3_api]',
    's3_region = "us-east-1"',
    `api_bind_addr = "127.0.0.1:${s3Port}"`
  ]
  writeFileSync(config, lines.join('\n'))
  return ['-c', config]
}

/** A node that has just started, or just been told of the others, refuses for a moment. */
async function garage(node, ...args) {
  for (let tries = 0; ; tries++) {
    try {
      return (await promisify(execFile)('garage', [...node, ...args])).stdout.trim()
    } catch (error) {
      if (tries === 100) throw error
      await sleep(200)
    }
  }
}

/** `work` gets a key that may make buckets, the endpoints of the first and the last node, and where the blocks lie. */
export async function withGarage(dir, work) {
  const ports = await freePorts(2 * NODES)
  const secret = randomBytes(32).toString('hex')
  const nodes = ports.slice(NODES).map((port, i) => configure(join(dir, `node-${i}`), secret, port, ports[i]))
  const children = nodes.map(node => spawn('garage', [...node, 'server'], { stdio: 'ignore' }))
  const exits = children.map(child => once(child, 'exit'))
  try {
    const ids = await Promise.all(nodes.map(node => garage(node, 'node', 'id', '-q')))
    for (const [i, node] of nodes.entries())
      for (const id of ids.slice(i + 1)) await garage(node, 'node', 'connect', id)
    for (const [i, id] of ids.entries())
      await garage(nodes[0], 'layout', 'assign', '-z', `zone-${i}`, '-c', '10G', id.slice(0, 16))
    await garage(nodes[0], 'layout', 'apply', '--version', '1')
    const key = { accessKey: `GK${randomBytes(12).toString('hex')}`, secretKey: randomBytes(32).toString('hex') }
    await garage(nodes[0], 'key', 'import', '--yes', key.accessKey, key.secretKey)
    await garage(nodes[0], 'key', 'allow', '--create-bucket', key.accessKey)
    const [endpoint, otherEndpoint] = [0, NODES - 1].map(i => `http://127.0.0.1:${ports[i]}`)
    const dataFolders = nodes.map((_, i) => join(dir, `node-${i}`, 'data'))
    return await work({ ...key, endpoint, otherEndpoint, dataFolders })
  } finally {
    for (const child of children) child.kill('SIGKILL')
    await Promise.all(exits)
  }
}
