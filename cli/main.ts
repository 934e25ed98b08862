#!/usr/bin/env node
import { readFileSync } from 'node:fs'
import { Command } from 'commander'
import { commandLine } from './arguments.ts'
import { addAudit } from './commands/audit.ts'
import { addConfig } from './commands/config.ts'
import { addDevnet } from './commands/devnet.ts'
import { addGet } from './commands/get.ts'
import { addJoin } from './commands/join.ts'
import { addKeeper } from './commands/keeper.ts'
import { addKey } from './commands/key.ts'
import { addLeave } from './commands/leave.ts'
import { addLs } from './commands/ls.ts'
import { addPeers } from './commands/peers.ts'
import { addPlan } from './commands/plan.ts'
import { addPut } from './commands/put.ts'
import { addRepair } from './commands/repair.ts'
import { addRm } from './commands/rm.ts'
import { addRun } from './commands/run.ts'
import { addSimulate } from './commands/simulate.ts'
import { addStatus } from './commands/status.ts'
import { addSwarm } from './commands/swarm.ts'
import { addUi } from './commands/ui.ts'
import { exit, reportFailure } from './exit.ts'
import { examples } from './session.ts'

const { version } = JSON.parse(readFileSync(new URL('../../package.json', import.meta.url), 'utf8')) as { version: string }

const program = new Command('weft')
  .description('Store files in a swarm of peers that you need not trust, and read them back by content ID.')
  .version(version)
  .option('--repo <dir>', 'the peer\'s folder (default: $WEFT_REPO, or this system\'s data folder)')
  .option('--json', 'print one JSON object on stdout')
  .option('--debug', 'show stack traces and debug logs')
  .configureHelp({ showGlobalOptions: true })
  .configureOutput({ outputError: () => {} })
  .exitOverride()
  .addHelpText('after', examples(
    'weft join weftinvite1…      join a swarm',
    'weft run                    hold shares for the others',
    'weft put photos/            store a folder, and print its ID',
    'weft get weft1…             read it back, on any peer'
  ))

for (const add of [addSwarm, addJoin, addRun, addUi, addLeave, addPut, addGet, addLs, addRm, addStatus, addPeers, addAudit, addRepair, addKeeper, addKey, addConfig, addPlan, addSimulate, addDevnet]) add(program)

const words = commandLine()
await exit(await program.parseAsync(words, { from: 'user' }).then(() => Number(process.exitCode ?? 0), (error: unknown) => reportFailure(error, words)))
