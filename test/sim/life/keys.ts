// Users take the recovery key off their machines, and retire those that they have lost.
import { parseRecoveryKey } from '../../../node/repo/identity.ts'
import { memberKeys } from '../../../protocols/format/keys.ts'
import { command } from './commands.ts'

const SHEET = 'sheet.txt'

/** The oracle opens notes with `member.keys`, which must have the secret of each era that any machine has begun. */
export function followEras(member) {
  const known = (member.retirements ??= new Map())
  const before = known.size
  for (const { peer } of member.machines)
    for (const retirement of peer?.parts.network.roster.retirementsOf(member.keys.member.publicKey) ?? [])
      known.set(String(retirement.value.nonce), retirement)
  if (known.size > before) member.keys = memberKeys(parseRecoveryKey(member.key), [...known.values()])
}

/** The user prints the sheet, and deletes the file. */
export async function saveKey(life, machine) {
  if (machine.peer?.parts.network.keys.hasKey !== true) return
  const { failure } = await command(life, machine, 'key save', (peer, options) => peer.saveKey(`/${SHEET}`, options))
  const sheet = machine.disk.find(SHEET)?.content.toString()
  for (const names of [machine.disk.root.entries, machine.disk.root.synced]) names.delete(SHEET)
  if (failure !== undefined) return
  const { key } = machine.member
  machine.member.sheet = sheet
  for (const [path, { content }] of machine.disk.files())
    if (content.includes(key.trim()) || content.includes(parseRecoveryKey(key)))
      life.oracle.fail('key', `${machine.name} still has the recovery key in ${path}`)
}

export async function retire(life, machine, lost) {
  const { member } = machine
  const outcome = await command(life, machine, `machine retire ${lost.name}`, (peer, options) =>
    peer.retireMachine(lost.id, { ...options, key: member.sheet ?? member.key })
  )
  lost.isRetired ||= outcome.result !== undefined
  // A retirement forgets the versions that are missing.
  for (const version of life.oracle.of(member, 'version')) if (version.state === 'doomed') version.state = 'doubtful'
  return outcome
}

/** A machine that was not there for a retirement says that it needs the key, and is given it. */
export async function mendKeys(life, machine) {
  if (machine.peer?.parts.network.keys.problem() === undefined) return
  await command(life, machine, 'key mend', (peer, options) => peer.mendKeys({ ...options, key: machine.member.key }))
}

export async function retireLost(life, machine) {
  const lost = machine.member.machines.find(({ isGone, isRetired }) => isGone && !isRetired)
  if (lost !== undefined) await retire(life, machine, lost)
}

export const KEY_ACTS = [(life, machine) => life.world.chance.pick([saveKey, retireLost, retireLost])(life, machine)]
