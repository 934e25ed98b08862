import { plural } from '../node/base/units.ts'
import type { RetiredMachine } from '../node/contract/machine-results.ts'
import type { Session } from './session.ts'
import { binTable } from './output/bin.ts'

/** What it means that some machines have the recovery key. */
export function keyRisk(machines: readonly string[]): string {
  return (
    `The recovery key is on ${machines.join(', ')}. A thief who takes ${machines.length === 1 ? 'it' : 'one'} ` +
    'can destroy all that you store, act as you, and never be locked out. Run `weft key save FILE` there.'
  )
}

export function noteRetirement(session: Session, { name, hadKey, peersTold, binned, warnings }: RetiredMachine): void {
  if (peersTold === 0)
    session.warn(
      `No other peer is online, so ${name} is retired only here, and is not locked out yet. Keep \`weft run\` going until one is.`
    )
  else {
    session.note(`Retired ${name}. It cannot connect, or read what you store from now on, and its shares are rebuilt.`)
    session.note(`${plural(peersTold, 'peer')} heard of it. The others learn of it when they return.`)
  }
  if (hadKey)
    session.warn(
      'The recovery key was on that machine. If it was stolen, the thief can come back as you: ' +
        'restore your data, have a steward revoke you, and join as a new member. A steward needs a new swarm.'
    )
  for (const warning of warnings) session.warn(warning)
  for (const line of binTable(binned)) session.note(line)
  if (binned.length > 0)
    session.note(
      `It has removed ${plural(binned.length, 'item')}. \`weft bin undo --by ${JSON.stringify(name)}\` brings that back.`
    )
}
