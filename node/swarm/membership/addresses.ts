/** A relayed address is `/p2p/<relay>/p2p-circuit`: the relay's own card says where that is. */
export function isRelayed(address: string): boolean {
  return address.includes('/p2p-circuit')
}

export function relayedAddress(relay: string): string {
  return `/p2p/${relay}/p2p-circuit`
}

export function relayIn(address: string): string | undefined {
  return /\/p2p\/(\w+)\/p2p-circuit/.exec(address)?.[1]
}

export function isLoopback(address: string): boolean {
  return /^\/ip4\/127\.|^\/ip6\/::1\//.test(address)
}
