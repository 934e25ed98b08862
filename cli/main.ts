#!/usr/bin/env node
import { readFileSync } from 'node:fs'
import zlib from 'node:zlib'
import { Command } from 'commander'
import { loadModulesInTurn } from '../node/base/module-loading.ts'
import { WeftError } from '../protocols/errors.ts'
import { commandLine } from './arguments.ts'
import { exit, reportFailure } from './exit.ts'
import { examples } from './session.ts'

/** In the order of the help. Loading all of them would take longer than most commands run. */
const COMMANDS: Record<string, () => Promise<(program: Command) => void>> = {
  swarm: async () => (await import('./commands/swarm.ts')).addSwarm,
  join: async () => (await import('./commands/join.ts')).addJoin,
  run: async () => (await import('./commands/run.ts')).addRun,
  service: async () => (await import('./commands/service.ts')).addService,
  ui: async () => (await import('./commands/ui.ts')).addUi,
  leave: async () => (await import('./commands/leave.ts')).addLeave,
  backup: async () => (await import('./commands/backup.ts')).addBackup,
  vault: async () => (await import('./commands/vault.ts')).addVault,
  share: async () => (await import('./commands/share.ts')).addShare,
  s3: async () => (await import('./commands/s3.ts')).addS3,
  put: async () => (await import('./commands/put.ts')).addPut,
  get: async () => (await import('./commands/get.ts')).addGet,
  ls: async () => (await import('./commands/ls.ts')).addLs,
  rm: async () => (await import('./commands/rm.ts')).addRm,
  bin: async () => (await import('./commands/bin.ts')).addBin,
  status: async () => (await import('./commands/status.ts')).addStatus,
  peers: async () => (await import('./commands/peers.ts')).addPeers,
  usage: async () => (await import('./commands/usage.ts')).addUsage,
  check: async () => (await import('./commands/check.ts')).addCheck,
  audit: async () => (await import('./commands/audit.ts')).addAudit,
  repair: async () => (await import('./commands/repair.ts')).addRepair,
  keeper: async () => (await import('./commands/keeper.ts')).addKeeper,
  key: async () => (await import('./commands/key.ts')).addKey,
  machine: async () => (await import('./commands/machine.ts')).addMachine,
  config: async () => (await import('./commands/config.ts')).addConfig,
  alert: async () => (await import('./commands/alert.ts')).addAlert,
  plan: async () => (await import('./commands/plan.ts')).addPlan,
  simulate: async () => (await import('./commands/simulate.ts')).addSimulate,
  devnet: async () => (await import('./commands/devnet.ts')).addDevnet
}

const { version, engines } = JSON.parse(readFileSync(new URL('../../package.json', import.meta.url), 'utf8')) as {
  version: string
  engines: { node: string }
}

const program = new Command('weft')
  .description('Store files in a swarm of peers that you need not trust, and read them back by content ID.')
  .version(version)
  .option('--repo <dir>', "the peer's folder (default: $WEFT_REPO, or this system's data folder)")
  .option('--json', 'print one JSON object on stdout')
  .option('--debug', 'show stack traces and debug logs')
  .configureHelp({ showGlobalOptions: true })
  .configureOutput({ outputError: () => {} })
  .exitOverride()
  .addHelpText(
    'after',
    examples(
      'weft join weftinvite1…      join a swarm',
      'weft run                    hold shares for the others',
      'weft backup photos/         store a folder, and later only what changes',
      'weft put thesis.pdf         store a file once, and print its ID',
      'weft get weft1…             read it back, on any peer'
    )
  )

async function run(words: string[]): Promise<number> {
  // npm only warns of `engines`, and the missing function would show as a syntax error in some module.
  if (typeof zlib.crc32 !== 'function')
    throw new WeftError('usage', `Weft needs Node.js ${engines.node}, and this is ${process.versions.node}.`)
  loadModulesInTurn()
  const named =
    words.find((word, i) => !['--repo', '--json', '--debug'].includes(word) && words[i - 1] !== '--repo') ?? ''
  const needed = Object.hasOwn(COMMANDS, named) ? [COMMANDS[named]] : Object.values(COMMANDS)
  for (const add of await Promise.all(needed.map(async load => await load()))) add(program)
  await program.parseAsync(words, { from: 'user' })
  return Number(process.exitCode ?? 0)
}

const words = commandLine()
await exit(await run(words).catch((error: unknown) => reportFailure(error, words)))
