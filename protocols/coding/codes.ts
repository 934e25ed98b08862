import type { Code, CodeName, CodeSpec } from './code.ts'
import { refusal } from './code-advice.ts'
import { findFlaw } from './code-limits.ts'
import { completeRequest, MEMBERS_FOR_DEFAULT, type CodeRequest } from './code-request.ts'
import { GF256, type Field } from './field.ts'
import { mbr } from './mbr.ts'
import { msr } from './msr.ts'
import { rlnc } from './rlnc.ts'
import { rskr } from './rskr.ts'

export { MEMBERS_FOR_DEFAULT, type CodeRequest }

const CODES: Record<CodeName, (spec: CodeSpec, field: Field) => Code> = { rlnc, mbr, msr, rskr }

function build (request: CodeRequest, members: number, field: Field): Code {
  const flaw = findFlaw(request, members)
  if (flaw !== undefined) throw refusal(flaw, request, members, field.order)
  const spec = completeRequest(request, members)
  return CODES[spec.name](spec, field)
}

/**
 * Builds the code, or says which parameter is impossible: `spec` may come from anyone's header.
 * Cheap: no matrix is made until it is asked for.
 */
export function makeCode (spec: CodeSpec, field: Field = GF256): Code {
  return build({ ...spec, code: spec.name }, MEMBERS_FOR_DEFAULT, field)
}

/** Completes a request for a swarm in which `members` can take a slot, or refuses it with flags that would work. */
export function chooseCode (request: CodeRequest, members: number): Code {
  return build(request, members, GF256)
}
