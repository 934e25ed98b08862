import { WeftError } from '../../../protocols/errors.ts'
import type { Environment } from '../../base/environment.ts'
import type { RepoPaths } from '../../repo/paths.ts'
import { claimPort } from '../../repo/ports.ts'

export interface Listening {
  /** With their ports chosen. */
  addresses: string[]
  /** One for each address that had to be left out. */
  warnings: string[]
}

/** Claims a port at each of the `listen` addresses that can be had. Fails only if none can. */
export async function claimAddresses(
  paths: RepoPaths,
  wanted: readonly string[],
  { random, log }: Environment
): Promise<Listening> {
  const addresses = []
  const failures = []
  for (const address of wanted) {
    const [, family, host, , port] = address.split('/')
    try {
      addresses.push(`/${family}/${host}/tcp/${await claimPort(paths, address, host, Number(port), 'listen', random)}`)
    } catch (error) {
      if (!(error instanceof WeftError) || error.code !== 'port-taken') throw error
      failures.push(error)
    }
  }
  if (addresses.length === 0 && failures.length > 0) throw failures[0]

  const meanwhile = `Until a restart, this peer listens only on ${addresses.join(' and ')}.`
  const warnings = failures.map(({ message }) => `${message.replace('\n', ' ')} ${meanwhile}`)
  for (const warning of warnings) log.warn({ warning }, 'left out a listen address')
  return { addresses, warnings }
}
