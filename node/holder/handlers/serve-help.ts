import { multiplyRows } from '../../../protocols/coding/kernel.ts'
import { range } from '../../../protocols/coding/subsets.ts'
import { mayKeep, pairsOf } from '../../../protocols/format/manifest.ts'
import { orderFormat } from '../../../protocols/format/repair-order.ts'
import { helpRequest } from '../../../protocols/wire/help.ts'
import { Refusal } from '../../../protocols/wire/protocol.ts'
import { readAhead } from '../../base/read-ahead.ts'
import type { Handler } from '../../swarm/streams/transport.ts'
import type { HolderContext } from './holder-context.ts'

export function serveHelp({ holdings, roster, now }: HolderContext): Handler {
  return async (channel, caller) => {
    const { order } = await channel.receive(helpRequest)
    const { signer, recipient, expiresAt, mix } = order.value
    if (recipient !== caller.peer || expiresAt < now() || !orderFormat.isSignedBy(order, signer))
      throw new Refusal('not-allowed')
    if (roster.isByRetired(order, signer)) throw new Refusal('not-allowed')
    await holdings.withShare(order.value, async (share, info) => {
      const manifest = await holdings.manifest(info)
      if (manifest === undefined || !mayKeep(manifest, signer)) throw new Refusal('not-allowed')
      const { alpha, secrecy } = share.layout.code.spec
      const slotsSeen = pairsOf(manifest)
        .filter(pair => pair.member === caller.member)
        .map(pair => pair.slot)
      if (secrecy > 0 && caller.member !== signer && (slotsSeen.length !== 1 || slotsSeen[0] !== order.value.target))
        throw new Refusal('not-allowed')
      // Fragments that the mix does not use are not even read.
      const used = range(alpha).filter(column => mix.some(row => row[column] !== 0))
      if (used.length === 0 || mix.length > alpha || mix.some(row => row.length !== alpha))
        throw new Refusal('malformed')
      const matrix = mix.map(row => Uint8Array.from(used, column => row[column]))

      for await (const fragments of readAhead(
        0,
        share.layout.segments - 1,
        2,
        async segment => await share.readFragments(segment, used)
      )) {
        if (fragments === undefined) throw new Refusal('lost')
        await channel.sendBulk(multiplyRows(matrix, fragments))
      }
    })
  }
}
