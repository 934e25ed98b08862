// From the options of `swarm create` and `join` to what a repo records.
import { isIP } from 'node:net'
import { WeftError } from '../../protocols/errors.ts'
import { isMemberName, MEMBER_NAME_RULE, parseMemberName, tidyName } from '../../protocols/format/member-name.ts'
import { quoted } from '../../protocols/format/names.ts'
import type { RepoOptions } from '../contract/setup.ts'
import type { Settings } from '../repo/config.ts'

const HOST_AND_PORT = /^(?:\[([\da-f:.]+)\]|([\w.-]{1,200})):([1-9]\d{0,4})$/i

function settingsFor(address: string): Pick<RepoOptions, 'listen' | 'announce'> {
  const [, inBrackets, bare, port] = HOST_AND_PORT.exec(address.trim()) ?? []
  if (!(Number(port) < 65_536) || (inBrackets !== undefined && isIP(inBrackets) !== 6))
    throw new WeftError(
      'usage',
      `${quoted(address.slice(0, 80))} is not HOST:PORT, such as weft.example.org:4747 or [2001:db8::7]:4747.`
    )
  const host = inBrackets ?? bare
  const family = isIP(host)
  // Port 0 takes the port before it, and is no problem on a machine without IPv6.
  const everywhere = [`/ip4/0.0.0.0/tcp/${port}`, '/ip6/::/tcp/0']
  const announce = [`/${family === 0 ? 'dns' : `ip${family}`}/${host}/tcp/${port}`]
  return { listen: family !== 0 && /^(127\.|::1$)/.test(host) ? announce : everywhere, announce }
}

export function givenMachineName({ machine }: RepoOptions): string | undefined {
  if (machine === undefined || isMemberName(tidyName(machine))) return machine && tidyName(machine)
  throw new WeftError('usage', `${quoted(machine.slice(0, 80))} cannot name a machine: a name has ${MEMBER_NAME_RULE}.`)
}

export function givenSettings({ listen, announce, address, capacity, name }: RepoOptions): Settings {
  const reached = address === undefined ? {} : settingsFor(address)
  const all = {
    listen: listen ?? reached.listen,
    announce: reached.announce?.concat(announce ?? []) ?? announce,
    capacity,
    name: name === undefined ? undefined : parseMemberName(name)
  }
  return Object.fromEntries(Object.entries(all).filter(([, value]) => value !== undefined))
}
