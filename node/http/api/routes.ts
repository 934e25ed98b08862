import { z } from 'zod'
import { answerFromResult, argumentsFromCall, type Call, type Declaration } from '../../contract/declaration.ts'
import { DECLARATIONS, type OperationName } from '../../contract/operations.ts'
import * as binResults from '../../contract/bin-results.ts'
import * as communityResults from '../../contract/community-results.ts'
import * as machineResults from '../../contract/machine-results.ts'
import * as s3Results from '../../contract/s3-results.ts'
import * as results from '../../contract/results.ts'
import * as vaultResults from '../../contract/vault-results.ts'
import type { Weft } from '../../contract/weft.ts'

const schemas = { ...results, ...binResults, ...vaultResults, ...communityResults, ...machineResults, ...s3Results }

/** A JSON route of the control API. Every one is a POST, so that no content ID stands in a URL. */
export interface Route {
  route: string
  summary: string
  request: z.ZodType<Call['input']>
  answer: z.ZodType
  reportsProgress: boolean
  serve: (weft: Weft, call: Call) => Promise<unknown>
}

function answerSchema({ result, wrappedIn }: Declaration): z.ZodType {
  const schema = result(schemas)
  if (wrappedIn !== undefined) return z.object({ [wrappedIn]: schema })
  return schema === schemas.nothing ? z.object({}) : schema
}

function routeFor([name, declaration]: [OperationName, Declaration]): Route {
  const fields = Object.entries(declaration.input).map(([field, schema]) => [field, schema(schemas)] as const)
  return {
    route: declaration.route,
    summary: declaration.summary,
    request: z.strictObject(Object.fromEntries(fields)),
    answer: answerSchema(declaration),
    reportsProgress: declaration.reportsProgress === true,
    async serve(weft, call) {
      const method = weft[name] as (...args: unknown[]) => Promise<unknown>
      return answerFromResult(declaration, await method(...argumentsFromCall(declaration, call)))
    }
  }
}

export const ROUTES = DECLARATIONS.map(routeFor)
