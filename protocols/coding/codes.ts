import { WeftError } from '../errors.ts'
import type { Code, CodeName, CodeSpec } from './code.ts'
import { refusal } from './code-advice.ts'
import { findFlaw } from './code-limits.ts'
import { completeRequest, MEMBERS_FOR_DEFAULT, type CodeRequest } from './code-request.ts'
import { GF256, type Field } from './field.ts'
import { mbr } from './mbr.ts'
import { msr } from './msr.ts'
import { rlnc } from './rlnc.ts'
import { rskr } from './rskr.ts'
import { rskrFlaw } from './rskr-limits.ts'

export { MEMBERS_FOR_DEFAULT, type CodeRequest }

const CODES: Record<CodeName, (spec: CodeSpec, field: Field) => Code> = { rlnc, mbr, msr, rskr }

/**
 * Builds the code, or says which parameter is impossible: `spec` may come from anyone's header.
 * Cheap: no matrix is made until it is asked for, and a refusal does not search for advice.
 */
export function makeCode(spec: CodeSpec, field: Field = GF256): Code {
  const request = { ...spec, code: spec.name }
  const complete = completeRequest(request, MEMBERS_FOR_DEFAULT)
  const reason =
    findFlaw(request, MEMBERS_FOR_DEFAULT)?.reason ??
    (spec.name === 'rskr' ? rskrFlaw(complete, field.order) : undefined)
  if (reason !== undefined) throw new WeftError('bad-code', reason)
  return CODES[complete.name](complete, field)
}

/** Completes a request for a swarm in which `members` can take a slot, or refuses it with flags that would work. */
export function chooseCode(request: CodeRequest, members: number): Code {
  const flaw = findFlaw(request, members)
  if (flaw !== undefined) throw refusal(flaw, request, members, GF256.order)
  const spec = completeRequest(request, members)
  return CODES[spec.name](spec, GF256)
}
