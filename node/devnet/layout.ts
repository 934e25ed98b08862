import { join } from 'node:path'

export const DEVNET_FILE = 'devnet.json'
export const MAX_DEVNET_PEERS = 64

/** One line of devnet.json. */
export interface DevnetPeer {
  repo: string
  peer: string
  pid: number
  gateway: string | null
}

export function peerRepo(dir: string, index: number): string {
  return join(dir, `peer-${index}`)
}
