import { parseManifest, peekManifest } from '../../../protocols/format/manifest.ts'
import { confirmAnswer, confirmation } from '../../../protocols/wire/confirm.ts'
import { Refusal } from '../../../protocols/wire/protocol.ts'
import type { Handler } from '../../swarm/streams/transport.ts'
import type { HolderContext } from './holder-context.ts'

export function serveConfirm({ holdings }: HolderContext): Handler {
  return async (channel, caller) => {
    const { manifest, shares } = await channel.receive(confirmation)
    await holdings.requireAvailable()
    const key = peekManifest(manifest)
    if (key.owner !== caller.member) throw new Refusal('not-allowed')
    await holdings.learn(parseManifest(manifest, await holdings.manifest(key)))
    await channel.send(confirmAnswer, { held: await holdings.confirm(key, shares) })
  }
}
