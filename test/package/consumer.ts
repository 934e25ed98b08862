// A strict TypeScript program that knows Weft only as an installed package. Arguments: a running peer's repo, a new repo.
import { connectPeer, createPeer, joinSwarm, WeftError, type PeerEvent, type Progress } from 'weft'

const [stewardRepo, repo] = process.argv.slice(2)
const steward = await connectPeer({ repo: stewardRepo })
await joinSwarm(await steward.invite(), { repo, listen: ['/ip4/127.0.0.1/tcp/0'] })
const peer = await createPeer({ repo })

const events: AsyncIterator<PeerEvent> = peer.events()[Symbol.asyncIterator]()
const progress: Progress[] = []
const { id } = await peer.put(new TextEncoder().encode('woven'), {
  name: 'note.txt',
  onProgress: each => progress.push(each)
})
let text = ''
for await (const chunk of await steward.get(id)) text += new TextDecoder().decode(chunk)
const { objects } = await peer.audit(id)
const { repaired } = await peer.repair(id)
const cancelled = await peer
  .get(id, { signal: AbortSignal.abort() })
  .catch((error: unknown) => (error instanceof WeftError ? error.code : 'uncoded'))
let event = await events.next()
while (event.done !== true && event.value.type !== 'stored') event = await events.next()
await peer.stop()

console.log(
  JSON.stringify({ text, progress, health: objects[0].health, repaired, cancelled, stored: event.value.name })
)
