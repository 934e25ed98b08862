// S: one libp2p stream between two processes, with TCP, Noise and yamux as they come.
import '../../dist/node/base/polyfill.js'
import { fork } from 'node:child_process'
import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { noise } from '@libp2p/noise'
import { tcp } from '@libp2p/tcp'
import { yamux } from '@libp2p/yamux'
import { multiaddr } from '@multiformats/multiaddr'
import { createLibp2p } from 'libp2p'
import { median, MiB } from './rig.js'

const PROTOCOL = '/bench/1'

async function startNode(listen) {
  return await createLibp2p({
    addresses: { listen },
    transports: [tcp()],
    connectionEncrypters: [noise()],
    streamMuxers: [yamux()]
  })
}

/** In MiB/s. Several sizes of write are tried, and the best counts. */
export async function bareStream(runs) {
  const receiver = fork(import.meta.filename, ['receive'])
  const node = await startNode([])
  try {
    const [address] = await once(receiver, 'message')
    const measure = async chunk => {
      const stream = await node.dialProtocol(multiaddr(address), PROTOCOL)
      const startedAt = performance.now()
      for (let sent = 0; sent < 256 * MiB; sent += chunk.length) if (!stream.send(chunk)) await once(stream, 'drain')
      await Promise.all([stream.close(), once(stream, 'close')])
      return 256 / ((performance.now() - startedAt) / 1000)
    }
    const medians = []
    for (const chunk of [randomBytes(64 * 1024 - 64), randomBytes(MiB)]) {
      const speeds = []
      for (let run = 0; run < runs; run++) speeds.push(await measure(chunk))
      medians.push(median(speeds))
    }
    return Math.max(...medians)
  } finally {
    await node.stop()
    receiver.kill()
  }
}

if (process.argv[2] === 'receive') {
  const node = await startNode(['/ip4/127.0.0.1/tcp/0'])
  await node.handle(PROTOCOL, stream => {
    stream.addEventListener('message', () => {})
    stream.addEventListener('remoteCloseWrite', () => {
      stream.close().catch(() => {})
    })
  })
  process.on('disconnect', () => process.exit())
  process.send(node.getMultiaddrs()[0].toString())
}
