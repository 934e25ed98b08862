// Machines of the lone holder's owner that exist only as keys.
import { askPresence } from '../../../../node/swarm/services/exchange.ts'
import { ask, converse } from '../../../../node/swarm/streams/transport.ts'
import { encodeManifest, withRecord, withRevival } from '../../../../protocols/format/manifest.ts'
import { retirementFormat } from '../../../../protocols/format/retirement.ts'
import { recordFormat } from '../../../../protocols/format/slot-record.ts'
import { revivalFormat, tombstoneFormat } from '../../../../protocols/format/tombstone.ts'
import { warrantFormat } from '../../../../protocols/format/warrant.ts'
import {
  BIN,
  binNonce,
  binRequest,
  binRows,
  emptyingAnswer,
  emptyingFormat,
  emptyingRequest
} from '../../../../protocols/wire/bin.ts'
import { peerOf } from '../../../protocols/format/samples.ts'
import { HOLDER, OWNER, tell } from './lone-holder.ts'

const never = new AbortController().signal
const contextOf = swarm => swarm.peer(OWNER).parts.context

export async function machineOf(swarm, name, era = 0) {
  const member = await contextOf(swarm).memberKey()
  const { id, key } = peerOf(name)
  return { publicKey: member.publicKey, sign: key.sign, warrant: warrantFormat.sign({ v: 1, peer: id, era }, member) }
}

export async function retirementOf(swarm, { warrant }, era = 1) {
  const member = await contextOf(swarm).memberKey()
  const terms = { member: member.publicKey, peer: warrant.value.peer, era, nonce: new Uint8Array(16), at: 1 }
  return retirementFormat.sign({ v: 1, ...terms, staying: [] }, member)
}

/** The holder hears of it, and acts. */
export async function retire(swarm, machine, era = 1) {
  const { network, chores } = swarm.peer(HOLDER).parts
  await network.roster.addRetirement(await retirementOf(swarm, machine, era))
  await chores.bin.run()
}

export const tombstoneFor = ({ key: { locator, owner } }, signer, turn = 0) =>
  tombstoneFormat.sign({ v: 1, locator, owner, turn }, signer)

export const revived = ({ manifest, key: { locator, owner } }, signer, turn) =>
  withRevival(manifest, revivalFormat.sign({ v: 1, locator, owner, turn }, signer))

export const push = (swarm, manifest, more = {}) => tell(swarm, { manifest: encodeManifest(manifest), ...more })

/** The manifest after `signer` has rebuilt slot 0 where it is. */
export function rebuilt(manifest, signer) {
  const { value } = manifest.records[0]
  return withRecord(manifest, recordFormat.sign({ ...value, generation: value.generation + 1 }, signer))
}

export async function stateOf(swarm, { key: { locator, owner } }) {
  const [answer] = await askPresence(contextOf(swarm).transport, swarm.ids[HOLDER], [{ locator, owner }], never)
  return answer.shares > 0 ? 'served' : answer.state
}

export function binOf(swarm, asker = OWNER) {
  return converse(swarm.peer(asker).parts.context.transport, swarm.ids[HOLDER], BIN, never, async channel => {
    const rows = await ask(channel, binRequest, { action: 'list' }, binRows)
    for (let more = rows; more.length > 0; rows.push(...more)) more = await channel.receive(binRows)
    return rows
  })
}

/** Signed by the member key, unless a `signer` is given. `changes` go into the order. */
export function empty(swarm, objects, { signer, ...changes }: { signer?: object } = {}) {
  return converse(contextOf(swarm).transport, swarm.ids[HOLDER], BIN, never, async channel => {
    const { nonce } = await ask(channel, binRequest, { action: 'empty' }, binNonce)
    const locators = objects.map(({ key }) => key.locator)
    const order = { v: 1, holder: swarm.ids[HOLDER], nonce, locators, olderThanMs: 0, ...changes }
    const emptying = emptyingFormat.sign(order, signer ?? (await contextOf(swarm).memberKey()))
    return (await ask(channel, emptyingRequest, { emptying }, emptyingAnswer)).freedBytes
  })
}
