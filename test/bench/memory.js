// Peak resident memory of every process while a file goes in and out, each size in a fresh devnet.
import { join } from 'node:path'
import { MiB, peakMB, requireSameFiles, weft, withDevnet, writeRandomFile } from './rig.js'

async function peaks(bytes) {
  return await withDevnet(12, async ({ dir, peers }) => {
    const [file, copy] = [writeRandomFile(join(dir, 'file'), bytes), join(dir, 'copy')]
    const put = await weft(peers[0].repo, 'put', file)
    const reader = peers.findLast(({ peer }) => !put.holders.includes(peer))
    const get = await weft(reader.repo, 'get', put.id, '-o', copy)
    await requireSameFiles(file, copy)
    return {
      'weft put': put.peakMB,
      "owner's peer": peakMB(peers[0].pid),
      'largest holder': Math.max(
        ...peers.filter(({ peer }) => put.holders.includes(peer)).map(({ pid }) => peakMB(pid))
      ),
      "reader's peer": peakMB(reader.pid),
      'weft get': get.peakMB
    }
  })
}

const [small, large] = [await peaks(200 * MiB), await peaks(2048 * MiB)]
console.table(
  Object.fromEntries(
    Object.keys(small).map(name => [
      name,
      {
        '200 MiB (MB)': Math.round(small[name]),
        '2 GiB (MB)': Math.round(large[name]),
        ratio: Number((large[name] / small[name]).toFixed(2))
      }
    ])
  )
)
