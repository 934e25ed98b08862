import type { Command } from 'commander'
import { plural } from '../../node/base/units.ts'
import type { Removal } from '../../node/contract/results.ts'
import type { Weft } from '../../node/contract/weft.ts'
import { toWeftError } from '../../protocols/errors.ts'
import { quoted } from '../../protocols/format/names.ts'
import { localTime } from '../output/dates.ts'
import { examples, Session } from '../session.ts'

const IDENTIFIED_AT_ONCE = 100
const MAX_NAMED = 10

type Target = Awaited<ReturnType<Weft['identify']>>[number]

function nameOf({ id, name, versionAt, isShare }: Target): string {
  if (name === null) return id
  if (versionAt !== undefined) return `the version of ${quoted(name)} from ${localTime(versionAt)}`
  return isShare === true ? `the share ${quoted(name)}` : quoted(name)
}

/** All are looked up first, so that one wrong name deletes nothing. */
async function targetsOf(weft: Weft, references: readonly string[], signal: AbortSignal): Promise<Target[]> {
  const targets = new Map<string, Target>()
  for (let first = 0; first < references.length; first += IDENTIFIED_AT_ONCE) {
    const some = await weft.identify(references.slice(first, first + IDENTIFIED_AT_ONCE), { signal })
    for (const target of some) targets.set(target.id, target)
  }
  return [...targets.values()]
}

export function addRm(program: Command): void {
  program
    .command('rm <object...>')
    .description('put my objects in the bin for 30 days; each by its ID, the start of that, or its name')
    .option('--yes', 'do not ask')
    .addHelpText('after', examples('weft rm weft1…', 'weft rm draft.pdf notes.txt'))
    .action(async (references: string[], { yes }: { yes?: boolean }, command: Command) => {
      const session = new Session(command)
      const { signal } = session
      await session.withPeer(async weft => {
        const targets = await targetsOf(weft, references, signal)
        const more = targets.length > MAX_NAMED ? ` and ${targets.length - MAX_NAMED} more` : ''
        await session.confirm(`This deletes ${targets.slice(0, MAX_NAMED).map(nameOf).join(', ')}${more}.`, yes)

        const removed: Removal[] = []
        for (const target of targets) {
          try {
            removed.push(await weft.remove(target.id, { signal }))
          } catch (error) {
            if (removed.length === 0) throw error
            return session.print({ removed }, [], toWeftError(error))
          }
          const { pending } = removed[removed.length - 1]
          const later = ` ${plural(pending.length, 'holder')} could not be reached, and will be told on return.`
          session.note(`Deleted ${nameOf(target)}.${pending.length === 0 ? '' : later}`)
        }
        session.note('`weft bin undo` brings back what was deleted within 30 days.')
        session.print(references.length === 1 ? removed[0] : { removed })
      })
    })
}
