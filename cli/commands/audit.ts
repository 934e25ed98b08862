import type { Command } from 'commander'
import { formatSize, plural } from '../../node/base/units.ts'
import type { AuditOptions } from '../../node/contract/operations.ts'
import { EXIT } from '../exit.ts'
import { healthWord } from '../output/health.ts'
import { examples, Session } from '../session.ts'

export function addAudit(program: Command): void {
  program
    .command('audit [id]')
    .description('make the holders prove that they have their shares; exits 3 if an object is not healthy')
    .option('--full', 'challenge every block, not a sample')
    .addHelpText('after', examples('weft audit', 'weft audit weft1… --full'))
    .action(async (id: string | undefined, options: AuditOptions, command: Command) => {
      const session = new Session(command)
      const [result, who] = await session.withNames(
        async weft => await weft.audit(id, { ...options, signal: session.signal })
      )
      session.print(
        result,
        result.objects.flatMap(({ id, locator, slots, ...condition }) => [
          `${id ?? locator}  ${healthWord(condition)}`,
          ...slots
            .filter(slot => slot.outcome !== 'ok')
            .map(({ slot, peer, outcome }) => `  slot ${slot}  ${who(peer)}  ${outcome}`)
        ])
      )
      const ailing = result.objects.filter(object => object.health !== 'healthy').length
      const advice = ailing > 0 ? ` ${ailing} not healthy: see \`weft repair\`.` : ''
      session.note(
        `Audited ${plural(result.objects.length, 'object')}, moving ${formatSize(result.networkBytes)}.${advice}`
      )
      if (ailing > 0) process.exitCode = EXIT.notHealthy
    })
}
