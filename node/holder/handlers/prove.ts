import { picksOf, Prover, type Challenge } from '../../../protocols/integrity/challenge.ts'
import { Refusal } from '../../../protocols/wire/protocol.ts'
import type { Channel } from '../../swarm/streams/channel.ts'
import type { Share } from '../disk/share-store.ts'

/** Answers a challenge with its proof, or refuses with `lost` if a challenged block is damaged. */
export async function sendProof(channel: Channel, share: Share, challenge: Challenge): Promise<void> {
  const prover = new Prover(challenge, share.layout)
  const stopPulses = channel.keepAlive()
  try {
    for (const pick of picksOf(challenge, share.layout, share.layout.code.spec.alpha)) {
      channel.throwIfBroken()
      const blocks = await share.readBlocks(pick)
      if (blocks === undefined) throw new Refusal('lost')
      prover.add(pick, blocks)
    }
  } finally {
    stopPulses()
  }
  await channel.sendBulk(prover.proof)
}
