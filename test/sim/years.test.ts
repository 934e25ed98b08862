import { it } from 'vitest'
import { live } from './support.ts'

it('a nightly dump raises no alarm in a year, and no held versions pile up', () => live('dump'))
it('nor does a dump with a file for each table', () => live('tables'))
it('nor does a growing mailbox', () => live('mailbox'))
it('nor does a busy source tree', () => live('source'))
it('nor does a laptop that is on once a week, and it never sends its vault again', () => live('laptop'))
