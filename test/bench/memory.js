// Peak resident memory of every process while a file goes in and out, each size in a fresh devnet.
import { join } from 'node:path'
import { MiB, peakMB, requireSameFiles, weft, withDevnet, writeRandomFile } from './rig.js'

async function peaks(command, bytes) {
  return await withDevnet(12, async ({ dir, peers }) => {
    const [file, copy] = [writeRandomFile(join(dir, 'file'), bytes), join(dir, 'copy')]
    const { id, holders = [], ...stored } = await weft(peers[0].repo, command, file)
    const reader = peers.findLast(({ peer }) => !holders.includes(peer))
    const get = await weft(reader.repo, 'get', id, '-o', copy)
    await requireSameFiles(file, copy)
    return {
      [`weft ${command}`]: stored.peakMB,
      "owner's peer": peakMB(peers[0].pid),
      'largest holder': Math.max(...peers.slice(1).flatMap(each => (each === reader ? [] : peakMB(each.pid)))),
      "reader's peer": peakMB(reader.pid),
      'weft get': get.peakMB
    }
  })
}

for (const command of ['put', 'backup']) {
  const [small, large] = [await peaks(command, 200 * MiB), await peaks(command, 2048 * MiB)]
  const rowOf = name => ({
    '200 MiB (MB)': Math.round(small[name]),
    '2 GiB (MB)': Math.round(large[name]),
    ratio: Number((large[name] / small[name]).toFixed(2))
  })
  console.table(Object.fromEntries(Object.keys(small).map(name => [name, rowOf(name)])))
}
