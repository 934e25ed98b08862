import type { Registry } from 'prom-client'
import { ignore } from '../base/environment.ts'
import type { PeerEvent } from '../contract/events.ts'
import type { BackupStatus } from '../contract/results.ts'
import type { Weft } from '../contract/weft.ts'

const COUNTERS: Partial<Record<PeerEvent['type'], [name: string, help: string, label?: string]>> = {
  stored: ['weft_objects_stored_total', 'Objects that this peer has stored.'],
  audited: ['weft_audits_total', 'Audits of objects, by the health that they found.', 'health'],
  repaired: ['weft_repairs_total', 'Slots rebuilt, by path.', 'path'],
  'repair-failed': ['weft_repair_failures_total', 'Repairs that left a slot as it was.'],
  backup: ['weft_backups_total', 'Backups that this peer has run, by outcome.', 'outcome'],
  pruned: ['weft_prunes_total', 'Prunes that removed versions.'],
  lie: ['weft_lies_total', 'Lies that this peer has caught, by where.', 'kind']
}

const HEALTH_LEVELS = { healthy: 0, degraded: 1, lost: 3 }
const UNREACHABLE_LEVEL = 2

function seconds(ms: number | null): number | null {
  return ms === null ? null : ms / 1000
}

/** A value of null leaves the vault out. */
const PER_VAULT: Array<[name: string, help: string, valueOf: (vault: BackupStatus) => number | null]> = [
  [
    'weft_vault_health',
    'Of its worst version: 0 healthy, 1 degraded, 2 unreachable, 3 lost.',
    ({ health, unreachable }) => (unreachable ? UNREACHABLE_LEVEL : HEALTH_LEVELS[health])
  ],
  ['weft_vault_survives', 'Members that every version can still lose.', ({ survives }) => survives],
  ['weft_vault_versions', 'Versions that it keeps.', ({ versions }) => versions],
  ['weft_vault_held_versions', 'Versions that no rule removes until they are released.', ({ held }) => held],
  ['weft_vault_stale_entries', 'Entries of the newest version that are earlier copies.', ({ stale }) => stale],
  ['weft_vault_last_success_timestamp_seconds', 'When a backup last succeeded.', vault => seconds(vault.checkedAt)],
  ['weft_vault_next_due_timestamp_seconds', 'When the next scheduled backup is due.', ({ nextAt }) => seconds(nextAt)]
]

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
    add(Gauge, 'weft_objects', 'Objects that this peer looks after, by health.', status.objects ?? {}, 'health')
    add(Gauge, 'weft_objects_at_risk', 'Objects of this member that can lose no further member.', status.upkeep.atRisk)
    const { state, survives } = status.verdict
    add(Gauge, 'weft_verdict', 'The verdict on all that this member has kept.', { [state]: 1 }, 'state')
    if (survives !== undefined) add(Gauge, 'weft_survives', 'Members that all of it can still lose.', survives)
    for (const [name, help, valueOf] of PER_VAULT) {
      const values = status.backups.map(vault => [vault.tag, valueOf(vault)] as const)
      add(Gauge, name, help, Object.fromEntries(values.flatMap(([tag, n]) => (n === null ? [] : [[tag, n]]))), 'vault')
    }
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
