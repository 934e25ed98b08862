import type { Command } from 'commander'
import { plural } from '../../node/base/units.ts'
import { quoted } from '../../protocols/format/names.ts'
import { adviceForAll } from '../output/health.ts'
import { table } from '../output/table.ts'
import { vaultAdvice, vaultTable, versionLines } from '../output/vaults.ts'
import { examples, Session } from '../session.ts'
import { addPrune, addRelease, sweptLines } from './vault-retention.ts'
import { addResume, addSchedule } from './vault-schedule.ts'
import { namerFor } from '../output/members.ts'

function addLs(vault: Command): void {
  vault
    .command('ls')
    .description('list my vaults')
    .action(async (_flags: unknown, command: Command) => {
      const session = new Session(command)
      const [vaults, here] = await session.withPeer(
        async weft => [await weft.vaults({ signal: session.signal }), (await weft.status()).peer] as const
      )
      session.print({ vaults }, vaultTable(vaults, here))
      for (const line of vaultAdvice(vaults)) session.note(line)
      if (vaults.length === 0)
        session.note('No vault of yours is on the peers that answered. Try `weft backup FOLDER`.')
    })
}

function addVersions(vault: Command): void {
  vault
    .command('versions <name[:path]>')
    .description('list the versions of a vault, oldest first; with a path, those in which it changed or went')
    .addHelpText('after', examples('weft vault versions photos', 'weft vault versions work:report.pdf'))
    .action(async (reference: string, _flags: unknown, command: Command) => {
      const session = new Session(command)
      const versions = await session.withPeer(weft => weft.versions(reference, { signal: session.signal }))
      session.print({ versions }, versionLines(versions, /:./.test(reference)))
      for (const line of adviceForAll(versions)) session.note(line)
      if (versions.length === 0) session.note('No version has that.')
    })
}

function addDiff(vault: Command): void {
  vault
    .command('diff <from> <to>')
    .description('list what differs between two versions, or two folders in them')
    .option('--at <when>', 'picks the version of <from>: an ID, a date, a time, or an age such as 3d')
    .addHelpText('after', examples('weft vault diff photos: photos: --at 1w', 'weft vault diff weft1… photos:'))
    .action(async (from: string, to: string, { at }: { at?: string }, command: Command) => {
      const session = new Session(command)
      const changes = await session.withPeer(weft => weft.diff(from, to, { at, signal: session.signal }))
      session.print({ changes }, table(changes.map(({ change, path }) => [change, path || '.'])))
      if (changes.length === 0) session.note('Nothing differs.')
    })
}

function addLink(vault: Command): void {
  vault
    .command('link <name>')
    .description("print the secret link that always reads a vault's newest version")
    .option('--revoke', 'end the link for good; the next one is a new link')
    .option('--yes', 'do not ask')
    .addHelpText('after', examples('weft vault link photos', 'weft get weftlink1…', 'weft vault link photos --revoke'))
    .action(async (name: string, { revoke, yes }: { revoke?: boolean; yes?: boolean }, command: Command) => {
      const session = new Session(command)
      if (revoke === true)
        await session.confirm(`Whoever has the link to ${quoted(name)} will see no further version.`, yes)
      const result = await session.withPeer(weft => weft.link(name, { revoke, signal: session.signal }))
      for (const warning of result.warnings) session.warn(warning)
      if (revoke === true)
        session.note('Revoked. The versions that the link has shown stay readable by their IDs until they are pruned.')
      if (result.url !== undefined) session.note(`For people outside the swarm: ${result.url}`)
      session.print(result, result.link === null ? [] : [result.link])
    })
}

function addTake(vault: Command): void {
  vault
    .command('take <name>')
    .description('make this peer the one that backs up and prunes a vault, in place of another of mine')
    .option('--accept-loss', 'go on without whatever was written over S3 and cannot be read now')
    .option('--yes', 'do not ask')
    .action(async (name: string, { acceptLoss, yes }: { acceptLoss?: boolean; yes?: boolean }, command: Command) => {
      const session = new Session(command)
      if (acceptLoss === true)
        await session.confirm(`This gives up, for good, the S3 writes to ${quoted(name)} that cannot be read now.`, yes)
      await session.withPeer(weft => weft.takeVault(name, { acceptLoss, signal: session.signal }))
      session.print({})
      session.note(`This peer now writes ${quoted(name)}.`)
    })
}

function addRename(vault: Command): void {
  vault
    .command('rename <name> <new>')
    .description('give a vault another name; its IDs, link and schedule stay')
    .action(async (name: string, wanted: string, _flags: unknown, command: Command) => {
      const session = new Session(command)
      await session.withPeer(weft => weft.renameVault(name, wanted, { signal: session.signal }))
      session.print({})
      session.note(`${quoted(name)} is now called ${quoted(wanted)}.`)
    })
}

function addRm(vault: Command): void {
  vault
    .command('rm <name>')
    .description('move a vault with all its versions to the bin; what has been shared stays')
    .option('--yes', 'do not ask')
    .action(async (name: string, { yes }: { yes?: boolean }, command: Command) => {
      const session = new Session(command)
      const { signal } = session
      const [result, called] = await session.withPeer(async weft => {
        if (session.canAsk && yes !== true) {
          const versions = await weft.versions(name, { signal })
          await session.confirm(
            `This moves ${quoted(name)} and its ${plural(versions.length, 'version')} to the bin, for 30 days.`,
            yes
          )
        }
        return [await weft.removeVault(name, { signal }), await namerFor(weft)] as const
      })
      session.print(result)
      for (const warning of result.warnings) session.warn(warning)
      for (const line of [
        `Deleted ${quoted(name)} and its ${plural(result.versions, 'version')}.`,
        ...sweptLines(result, called)
      ])
        session.note(line)
    })
}

export function addVault(program: Command): void {
  const vault = program
    .command('vault')
    .description('list, compare, prune, schedule and link the vaults that `backup` makes')
  for (const add of [
    addLs,
    addVersions,
    addDiff,
    addPrune,
    addRelease,
    addSchedule,
    addResume,
    addLink,
    addTake,
    addRename,
    addRm
  ])
    add(vault)
}
