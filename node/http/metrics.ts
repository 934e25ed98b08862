import type { Registry } from 'prom-client'
import { ignore } from '../base/environment.ts'
import type { PeerEvent } from '../contract/events.ts'
import type { Weft } from '../contract/weft.ts'

const COUNTERS: Partial<Record<PeerEvent['type'], [name: string, help: string, label?: string]>> = {
  stored: ['weft_objects_stored_total', 'Objects that this peer has stored.'],
  audited: ['weft_audits_total', 'Audits of objects, by the health that they found.', 'health'],
  repaired: ['weft_repairs_total', 'Slots rebuilt, by path.', 'path'],
  'repair-failed': ['weft_repair_failures_total', 'Repairs that left a slot as it was.'],
  lie: ['weft_lies_total', 'Lies that this peer has caught, by where.', 'kind']
}

/**
 * Prometheus metrics. They hold no name, ID or key. The library is loaded at the first scrape, since most peers never
 * see one.
 */
export function metrics(weft: Weft): () => Promise<{ type: string; text: string }> {
  const counts = new Map<string, Map<string, number>>(Object.keys(COUNTERS).map(type => [type, new Map()]))
  ;(async (events: AsyncIterable<PeerEvent>) => {
    for await (const event of events) {
      const value = String(Reflect.get(event, COUNTERS[event.type]?.[2] ?? '') ?? '')
      counts.get(event.type)?.set(value, 1 + (counts.get(event.type)?.get(value) ?? 0))
    }
  })(weft.events()).catch(ignore)
  let ofProcess: Registry | undefined

  return async () => {
    const { collectDefaultMetrics, Counter, Gauge, Registry } = await import('prom-client')
    if (ofProcess === undefined) collectDefaultMetrics({ register: (ofProcess = new Registry()) })
    const registry = new Registry()
    const add = (
      Kind: typeof Counter | typeof Gauge,
      name: string,
      help: string,
      values: number | Record<string, number>,
      label?: string
    ): void => {
      const metric = new Kind({ name, help, labelNames: label === undefined ? [] : [label], registers: [registry] })
      for (const [key, value] of Object.entries(typeof values === 'number' ? { values } : values))
        metric.inc(label === undefined ? {} : { [label]: key }, value)
    }
    const [status, peers] = await Promise.all([weft.status(), weft.peers()])
    const standings = Object.fromEntries(
      ['good', 'suspect', 'banned'].map(standing => [standing, peers.filter(peer => peer.standing === standing).length])
    )
    add(Gauge, 'weft_peers_online', 'Other peers that are connected.', status.peersOnline)
    add(Gauge, 'weft_peers', 'Other peers, by standing.', standings, 'standing')
    add(Gauge, 'weft_streams', 'Requests to and from other peers that are under way.', status.streams)
    add(Gauge, 'weft_shares', 'Shares held here.', status.shares)
    add(Gauge, 'weft_used_bytes', 'Space that shares and uploads take.', status.usedBytes)
    add(Gauge, 'weft_capacity_bytes', 'Space given to the swarm.', status.capacityBytes)
    add(Gauge, 'weft_problems', 'Things that need the operator; see /health.', status.problems.length)
    add(
      Gauge,
      'weft_objects',
      "Objects that this peer looks after, by their health at the keeper's last pass.",
      status.objects ?? {},
      'health'
    )
    add(
      Counter,
      'weft_network_bytes_total',
      'Bytes on connections to other peers.',
      { in: status.bytesIn, out: status.bytesOut },
      'direction'
    )
    for (const [type, [name, help, label]] of Object.entries(COUNTERS))
      add(Counter, name, help, Object.fromEntries(counts.get(type) ?? []), label)
    return { type: registry.contentType, text: (await ofProcess.metrics()) + (await registry.metrics()) }
  }
}
