// How an operation is declared, and what follows from a declaration for the library and for the control API.
import type { z } from 'zod'
import type { Cancellable, Transfer } from './content.ts'
import type * as binResults from './bin-results.ts'
import type * as communityResults from './community-results.ts'
import type * as machineResults from './machine-results.ts'
import type * as s3Results from './s3-results.ts'
import type * as results from './results.ts'
import type * as vaultResults from './vault-results.ts'

export type Schemas = typeof results &
  typeof binResults &
  typeof vaultResults &
  typeof communityResults &
  typeof machineResults &
  typeof s3Results

/** A schema that is made only when it is needed. The control API's client needs none, and so starts sooner. */
export type LazySchema<T = unknown> = (schemas: Schemas) => z.ZodType<T>

/** An operation whose input and result are plain JSON. */
export interface Declaration {
  /** Under `/api/v1/`. */
  route: string
  summary: string
  input: Record<string, LazySchema>
  /** The fields of the input that the library takes as arguments, in order. The others are its options. */
  args: readonly string[]
  result: LazySchema
  /** The field under which the control API gives a result that is not an object. */
  wrappedIn?: string
  /** Adds to the input what only the caller's process knows, such as its working folder. */
  inCaller?: (input: Call['input']) => Call['input']
  /** Whether the library's options take `onProgress`, which the control API can stream. */
  reportsProgress?: true
}

type ValueOf<Schema> = Schema extends LazySchema<infer T> ? T : never
type Values<Fields> = { -readonly [Name in keyof Fields]: ValueOf<Fields[Name]> }
type OptionalIn<T> = { [Name in keyof T]: undefined extends T[Name] ? Name : never }[keyof T]
type WithOptional<T> = Omit<T, OptionalIn<T>> & Partial<Pick<T, OptionalIn<T>>>

export type InputOf<D extends Declaration> = WithOptional<Values<D['input']>>
export type OptionsOf<D extends Declaration> = WithOptional<Omit<Values<D['input']>, D['args'][number]>>
export type ResultOf<D extends Declaration> = ValueOf<D['result']>
export type AnswerOf<D extends Declaration> = D extends { wrappedIn: infer Field extends string }
  ? Record<Field, ResultOf<D>>
  : ResultOf<D>

type Arguments<Input, Names, Options> = Names extends readonly [infer First extends keyof Input, ...infer Rest]
  ? Argument<Input[First], Arguments<Input, Rest, Options>>
  : [options?: Options]
type Argument<T, Rest extends unknown[]> = undefined extends T ? [T?, ...Rest] : [T, ...Rest]

export type MethodOf<D extends Declaration> = (
  ...args: Arguments<
    Values<D['input']>,
    D['args'],
    OptionsOf<D> & (D extends { reportsProgress: true } ? Transfer : Cancellable)
  >
) => Promise<ResultOf<D>>

/** One call of an operation, however it was made. */
export interface Call extends Transfer {
  input: Record<string, unknown>
}

export function callFromArguments({ input, args, inCaller }: Declaration, given: readonly unknown[]): Call {
  const options = (given[args.length] ?? {}) as Record<string, unknown> & Transfer
  const valueOf = (field: string): unknown => (args.includes(field) ? given[args.indexOf(field)] : options[field])
  const values = Object.fromEntries(Object.keys(input).map(field => [field, valueOf(field)]))
  return { input: inCaller?.(values) ?? values, signal: options.signal, onProgress: options.onProgress }
}

export function argumentsFromCall({ args }: Declaration, { input, ...rest }: Call): unknown[] {
  return [...args.map(field => input[field]), { ...input, ...rest }]
}

export function answerFromResult({ wrappedIn }: Declaration, result: unknown): unknown {
  return wrappedIn === undefined ? (result ?? {}) : { [wrappedIn]: result }
}

/** The empty answer stands for no result. */
export function resultFromAnswer({ wrappedIn }: Declaration, answer: Record<string, unknown>): unknown {
  if (wrappedIn !== undefined) return answer[wrappedIn]
  return Object.keys(answer).length === 0 ? undefined : answer
}
