import { it } from 'vitest'
import { live } from './support.ts'

const YEARS = {
  dump: 'a nightly database dump',
  tables: 'a dump with a file for each table',
  mailbox: 'a growing mailbox',
  source: 'a busy source tree',
  laptop: 'a laptop that is on once a week, and never sends its vault again'
}

for (const [name, what] of Object.entries(YEARS))
  it(`100 days pass with no alarm and no pile of held versions: ${what}`, { timeout: 20 * 60_000 }, () =>
    live(name, '--days', '100')
  )
