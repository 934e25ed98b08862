import type { Command } from 'commander'
import { formatDuration, formatSize, plural } from '../../node/base/units.ts'
import type { ObjectStatus, PeerStatus, Upkeep } from '../../node/contract/results.ts'
import { KEY_REMINDER } from '../../node/repo/key-reminder.ts'
import { EXIT } from '../exit.ts'
import { adviceLines, healthWord, keptWords, survivalWords } from '../output/health.ts'
import { keyRisk } from '../machine-notes.ts'
import { type Namer, namerFor } from '../output/members.ts'
import { table } from '../output/table.ts'
import { examples, Session } from '../session.ts'

function upkeepRows({ keepers, waiting, warnings }: Upkeep, who: Namer): string[][] {
  const when = (until: number | null): string =>
    until === null ? '' : ` The first is rebuilt in ${formatDuration(Math.max(0, until - Date.now()))} if not.`
  return [
    ...keepers.map(({ member, peer, online, objects }) => [
      'keeper',
      `${who(peer ?? member)} (${online ? 'online' : 'offline'}) looks after ${plural(objects, 'object')} of mine while I am off`
    ]),
    ...waiting.map(({ reason, objects, slots, until }) => [
      'waiting',
      `${plural(slots, 'share')} of ${plural(objects, 'object')}. ${reason}${when(until)}`
    ]),
    ...warnings.map(warning => ['WARNING', warning])
  ]
}

function verdictRows({ verdict: { headline, detail, advice = '' }, keeping }: PeerStatus, who: Namer): string[][] {
  return [
    ['verdict', `${headline} ${detail} ${advice}`.trim()],
    ...keeping.map(({ member, objects, ...verdict }) => [
      'keeping',
      `${plural(objects, 'object')} for ${who(member)}: ${keptWords(verdict)}`
    ])
  ]
}

/** A reader holds nothing, and nobody needs to reach it. */
function holderRows({ shares, usedBytes, capacityBytes, addresses, reachable, advice }: PeerStatus): string[][] {
  return [
    ['holding', `${plural(shares, 'share')}, ${formatSize(usedBytes)} of ${formatSize(capacityBytes)}`],
    ...addresses.map(address => ['address', address]),
    ['reachable', advice === null ? reachable : `${reachable}. ${advice}`]
  ]
}

function peerLines(status: PeerStatus, who: Namer): string[] {
  const isReader = status.role === 'reader'
  const stopped = isReader
    ? 'not running; a reader needs `weft run` only for the gateway'
    : 'not running; start it with `weft run`'
  return table([
    ...(isReader ? [] : [['name', status.name ?? 'none yet; choose one with `weft config set name NAME`']]),
    ...(isReader ? [] : [['machine', status.machine]]),
    ['peer', `${status.peer} (${status.online ? 'running' : stopped})`],
    ['swarm', `${status.swarmName}, as ${status.role}`],
    ['peers', `${status.peersOnline} of ${status.peersKnown} others online`],
    ...(isReader ? [] : holderRows(status)),
    ...(status.publicGateway === null ? [] : [['public', `${status.publicGateway}/weft/<id>`]]),
    ...(status.s3 === null ? [] : [['S3', status.s3]]),
    ...(status.gateway === null ? [] : [['gateway', `${status.gateway}/weft/<id>`]]),
    ...(status.api === null ? [] : [['api', status.api]]),
    ...(isReader ? [] : verdictRows(status, who)),
    ...upkeepRows(status.upkeep, who),
    ...(isReader || status.keyOn.length === 0 ? [] : [['key', keyRisk(status.keyOn)]]),
    ...(isReader || status.keyExported ? [] : [['WARNING', KEY_REMINDER]]),
    ...status.problems.map(problem => ['PROBLEM', problem])
  ])
}

function objectLines(status: ObjectStatus, who: Namer): string[] {
  const { size, code, slots } = status
  return [
    `${healthWord(status)}: ${slots.filter(slot => slot.outcome === 'ok').length} of ${code.n} slots are in ` +
      `place, and a read needs ${code.k} (${formatSize(size)}, ${code.name}). It ${survivalWords(status)}.`,
    ...table([
      ['SLOT', 'HOLDER', 'GENERATION', 'STATE'],
      ...slots.map(({ slot, peer, generation, outcome }) => [slot, who(peer), generation, outcome])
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
      if (id === undefined) {
        return await session.withPeer(async weft => {
          const status = await weft.status({ ask: true, signal: session.signal })
          session.print(status, session.json ? [] : peerLines(status, await namerFor(weft)))
        })
      }
      const [status, who] = await session.withNames(weft => weft.objectStatus(id, { signal: session.signal }))
      session.print(status, objectLines(status, who))
      for (const line of adviceLines(status)) session.note(line)
      if (status.health !== 'healthy') process.exitCode = EXIT.notHealthy
    })
}
