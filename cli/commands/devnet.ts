import { once } from 'node:events'
import { mkdtemp, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { Argument, type Command } from 'commander'
import { FAULTS, type FaultKind } from '../../node/devnet/fault-kinds.ts'
import { DEVNET_FILE, MAX_DEVNET_PEERS } from '../../node/devnet/layout.ts'
import { wholeNumber } from '../arguments.ts'
import { dataFolder } from '../data-folder.ts'
import { examples, Session } from '../session.ts'
import { table } from '../output/table.ts'

interface DevnetFlags {
  peers: number
  dir?: string
  tour?: boolean
}

function defaultDir(): string {
  return dataFolder('weft-devnet', 'name a folder with --dir')
}

async function run(session: Session, dir: string, { peers, tour }: DevnetFlags): Promise<void> {
  const { startDevnet } = await import('../../node/devnet/devnet.ts')
  session.note(`Starting ${peers} peer processes on 127.0.0.1…`)
  const devnet = await startDevnet(dir, peers, session.signal)
  // Signals alone do not keep a process alive, and every peer may have been killed.
  const alive = setInterval(() => {}, 60_000)
  try {
    if (tour === true) {
      const { Tour } = await import('../tour.ts')
      await new Tour(session, devnet).show(process.stdout.isTTY)
      if (!process.stdout.isTTY) return
    } else {
      session.print(
        { peers: devnet.peers },
        table([
          ['INDEX', 'PID', 'PEER', 'REPO'],
          ...devnet.peers.map(({ pid, peer, repo }, index) => [index, pid, peer, repo])
        ])
      )
      session.note(
        `Ready, and listed in ${join(devnet.dir, DEVNET_FILE)}. Use any repo with --repo. Ctrl-C stops them all.`
      )
    }
    if (!session.signal.aborted) await once(session.signal, 'abort')
  } finally {
    clearInterval(alive)
    await devnet.stop()
  }
}

export function addDevnet(program: Command): void {
  const devnet = program
    .command('devnet')
    .description('run a local swarm of real peer processes, until Ctrl-C')
    .option(
      '--peers <count>',
      'how many, each its own member; peer 0 is the steward',
      wholeNumber(1, MAX_DEVNET_PEERS),
      12
    )
    .option('--dir <dir>', "where their repos lie (default: weft-devnet in this system's data folder)")
    .option('--tour', 'show what Weft does, in a temporary folder; stays up only on a terminal')
    .addHelpText('after', examples('weft devnet --dir /tmp/net', 'weft --repo /tmp/net/peer-3 put notes.txt'))
    .action(async (flags: DevnetFlags, command: Command) => {
      const session = new Session(command)
      const temporary =
        flags.tour === true && flags.dir === undefined ? await mkdtemp(join(tmpdir(), 'weft-')) : undefined
      try {
        await run(session, temporary ?? flags.dir ?? defaultDir(), flags)
      } catch (error) {
        if (!session.signal.aborted) throw error
      } finally {
        if (temporary !== undefined) await rm(temporary, { recursive: true, force: true })
      }
    })

  devnet
    .command('fault')
    .description('change how one peer of a running devnet behaves')
    .argument('<index>', "the peer's place in devnet.json", wholeNumber(0))
    .addArgument(new Argument('<kind>', 'see below').choices(Object.keys(FAULTS)))
    .addHelpText(
      'after',
      `\nKinds:\n${table(Object.entries(FAULTS))
        .map(line => `  ${line}`)
        .join('\n')}\n${examples('weft devnet fault 3 pollute --dir /tmp/net')}`
    )
    .action(async (index: number, kind: FaultKind, _flags: unknown, command: Command) => {
      const session = new Session(command)
      const { orderFault } = await import('../../node/devnet/fault-orders.ts')
      await orderFault(devnet.opts<DevnetFlags>().dir ?? defaultDir(), index, kind)
      session.print({ index, kind })
      session.note(`Peer ${index} now ${FAULTS[kind].replace(/ again$/, '')}.`)
    })
}
