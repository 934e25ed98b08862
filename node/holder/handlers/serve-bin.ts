import { sameBytes } from '../../../protocols/format/bytes.ts'
import {
  BIN_ROWS_PER_MESSAGE,
  binNonce,
  binRequest,
  binRows,
  emptyingAnswer,
  emptyingFormat,
  emptyingRequest,
  MAX_BIN_MESSAGES,
  timeAnswer,
  type BinRow
} from '../../../protocols/wire/bin.ts'
import { Refusal } from '../../../protocols/wire/protocol.ts'
import type { Channel } from '../../swarm/streams/channel.ts'
import type { Handler } from '../../swarm/streams/transport.ts'
import { ageOf } from '../disk/bin.ts'
import type { HolderContext } from './holder-context.ts'

async function list({ holdings, now }: HolderContext, channel: Channel, owner: string): Promise<void> {
  const rows: BinRow[] = []
  for await (const row of holdings.bin.rowsOf(owner, now()))
    if (rows.push(row) === BIN_ROWS_PER_MESSAGE) await channel.send(binRows, rows.splice(0))
  if (rows.length > 0) await channel.send(binRows, rows)
  await channel.send(binRows, [])
}

async function empty(context: HolderContext, channel: Channel, owner: string): Promise<void> {
  const { holdings, me } = context
  const nonce = context.random(16)
  await channel.send(binNonce, { nonce })
  for await (const { emptying } of channel.messages(emptyingRequest, MAX_BIN_MESSAGES)) {
    const { holder, locators, olderThanMs } = emptying.value
    if (holder !== me.peer || !sameBytes(emptying.value.nonce, nonce) || !emptyingFormat.isSignedBy(emptying, owner))
      throw new Refusal('not-allowed')
    // By a clock that has jumped, anything could seem old. While it is in doubt, everything counts as new.
    const now = olderThanMs === 0 ? 0 : ((await channel.whileWorking(context.trustedTime())) ?? 0)
    const keys = locators.map(locator => ({ locator, owner }))
    const emptied = holdings.bin.empty(keys, info => ageOf(info, now) >= olderThanMs, channel.gone)
    await channel.send(emptyingAnswer, { freedBytes: await channel.whileWorking(emptied) })
  }
}

export function serveBin(context: HolderContext): Handler {
  return async (channel, caller) => {
    const { action } = await channel.receive(binRequest)
    if (action === 'time') return await channel.send(timeAnswer, { now: Math.max(0, Math.floor(context.now())) })
    await context.holdings.requireAvailable()
    await (action === 'list' ? list : empty)(context, channel, caller.member)
  }
}
