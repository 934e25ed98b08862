import type { Command } from 'commander'
import { formatDuration, formatSize, plural } from '../../node/base/units.ts'
import type { ObjectStatus, PeerStatus, Upkeep } from '../../node/contract/results.ts'
import { EXIT } from '../exit.ts'
import { healthWord, survivalWords, UNREACHABLE_ADVICE } from '../output/health.ts'
import { examples, Session } from '../session.ts'
import { table } from '../output/table.ts'

function upkeepRows({ keepers, waiting, warnings }: Upkeep): string[][] {
  const when = (until: number | null): string =>
    until === null ? '' : ` The first is rebuilt in ${formatDuration(Math.max(0, until - Date.now()))} if not.`
  return [
    ...keepers.map(({ member, peer, online, objects }) => [
      'keeper',
      `${peer ?? member} (${online ? 'online' : 'offline'}) looks after ${plural(objects, 'object')} of mine while I am off`
    ]),
    ...waiting.map(({ reason, objects, slots, until }) => [
      'waiting',
      `${plural(slots, 'share')} of ${plural(objects, 'object')}. ${reason}${when(until)}`
    ]),
    ...warnings.map(warning => ['WARNING', warning])
  ]
}

function peerLines(status: PeerStatus): string[] {
  return table([
    ['peer', `${status.peer} (${status.online ? 'running' : 'not running; start it with `weft run`'})`],
    ['swarm', `${status.swarmName}, as ${status.role}`],
    ['peers', `${status.peersOnline} of ${status.peersKnown} others online`],
    [
      'holding',
      `${plural(status.shares, 'share')}, ${formatSize(status.usedBytes)} of ${formatSize(status.capacityBytes)}`
    ],
    ...status.addresses.map(address => ['address', address]),
    ['reachable', status.advice === null ? status.reachable : `${status.reachable}. ${status.advice}`],
    ...(status.gateway === null ? [] : [['gateway', `${status.gateway}/weft/<id>`]]),
    ...(status.api === null ? [] : [['api', status.api]]),
    ...upkeepRows(status.upkeep),
    ...status.problems.map(problem => ['PROBLEM', problem])
  ])
}

function objectLines(status: ObjectStatus): string[] {
  const { size, code, slots } = status
  return [
    `${healthWord(status)}: ${slots.filter(slot => slot.outcome === 'ok').length} of ${code.n} slots are in ` +
      `place, and a read needs ${code.k} (${formatSize(size)}, ${code.name}). It ${survivalWords(status)}.`,
    ...table([
      ['SLOT', 'PEER', 'GENERATION', 'STATE'],
      ...slots.map(({ slot, peer, generation, outcome }) => [slot, peer, generation, outcome])
    ])
  ]
}

export function addStatus(program: Command): void {
  program
    .command('status [id]')
    .description('show this peer, or one object; exits 3 if the object is not healthy')
    .addHelpText('after', examples('weft status', 'weft status weft1… --json'))
    .action(async (id: string | undefined, _flags: unknown, command: Command) => {
      const session = new Session(command)
      await session.withPeer(async weft => {
        if (id === undefined) {
          const status = await weft.status()
          session.print(status, peerLines(status))
          return
        }
        const status = await weft.objectStatus(id, { signal: session.signal })
        session.print(status, objectLines(status))
        if (status.unreachable === true) session.note(UNREACHABLE_ADVICE)
        if (status.health !== 'healthy') process.exitCode = EXIT.notHealthy
      })
    })
}
