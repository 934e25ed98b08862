// Bytes on disks and on connections, through the built command, among 16 peers. Connections are counted at every peer's socket.
import { readdirSync, rmSync, statSync } from 'node:fs'
import { join } from 'node:path'
import { orderFault } from '../../dist/node/devnet/fault-orders.js'
import { chooseCode } from '../../dist/protocols/coding/codes.js'
import { MiB, requireSameFiles, weft, withDevnet, writeRandomFile } from './rig.js'

const SIZE = 64 * MiB

await withDevnet(16, async ({ dir, peers, clients, kill }) => {
  const owner = peers[0].repo
  const [file, copy] = [writeRandomFile(join(dir, 'file'), SIZE), join(dir, 'copy')]
  const index = id => peers.findIndex(({ peer }) => peer === id)
  const sharesAt = id =>
    readdirSync(join(peers[index(id)].repo, 'shares'))
      .filter(name => name.endsWith('.share'))
      .map(name => join(peers[index(id)].repo, 'shares', name))
  const ratio = bytes => Number((bytes / SIZE).toFixed(3))

  async function counted(who, work) {
    const read = async () =>
      await Promise.all(clients.map(client => client.status().catch(() => ({ bytesIn: 0, bytesOut: 0 }))))
    const [before, result, after] = [await read(), await work(), await read()]
    const moved = (i, field) => after[i][field] - before[i][field]
    return {
      ...result,
      all: peers.reduce((sum, _, i) => sum + moved(i, 'bytesOut'), 0),
      own: moved(who, 'bytesIn') + moved(who, 'bytesOut')
    }
  }

  for (const size of [MiB, 1024 * MiB]) {
    const { id } = await weft(owner, 'put', writeRandomFile(copy, size))
    const audits = [await counted(0, () => weft(owner, 'audit', id)), await counted(0, () => weft(owner, 'audit', id))]
    console.log(
      `audit of ${size / MiB} MiB: ${Math.round(Math.min(...audits.map(({ own }) => own)) / 10)} bytes per holder`
    )
    await weft(owner, 'rm', id)
  }

  const rows = {}
  for (const code of ['mbr', 'msr', 'rskr', 'rlnc']) {
    const { id, holders } = await weft(owner, 'put', file, '--code', code)
    const { spec, dataRows } = chooseCode({ code }, peers.length)
    const reader = peers.findLastIndex(({ peer }) => !holders.includes(peer))
    const stored = holders.flatMap(sharesAt).reduce((sum, path) => sum + statSync(path).blocks * 512, 0)
    const read = await counted(reader, () => weft(peers[reader].repo, 'get', id, '-o', copy, '--force'))

    sharesAt(holders[9]).forEach(path => rmSync(path))
    const repair = await counted(0, () => weft(owner, 'repair', id))
    rows[code] = {
      'on disk': ratio(stored),
      read: ratio(read.own),
      repair: ratio(repair.all),
      formula: ratio((SIZE * spec.d) / dataRows),
      'through the keeper': ratio(repair.own)
    }

    if (code === 'rlnc') {
      for (const holder of holders.slice(0, 5)) await kill(index(holder))
      const five = await counted(0, () => weft(owner, 'repair', id, '--now'))
      console.log(
        `repair of ${five.repaired.length} rlnc slots at once: ${ratio(five.all)} ×, by ${five.repaired[0].path} repair`
      )
    } else {
      // A liar and a silent holder, and everyone forgives the liar afterwards.
      await Promise.all([orderFault(dir, index(holders[0]), 'pollute'), orderFault(dir, index(holders[1]), 'hang')])
      const { liars, method } = await weft(peers[reader].repo, 'get', id, '-o', copy, '--force', '--check-all')
      rows[code]['liar found by'] = liars.join() === holders[0] ? method : 'nothing'
      await Promise.all([0, 1].map(slot => orderFault(dir, index(holders[slot]), 'none')))
      await weft(owner, 'rm', id)
      await Promise.all(clients.map(client => client.pardon(holders[0])))
    }
    await requireSameFiles(file, copy)
  }
  console.table(rows)
})
