import { execFileSync } from 'node:child_process'
import { mkdirSync } from 'node:fs'
import { join } from 'node:path'
import { expect, onTestFinished } from 'vitest'
import { launch } from '../support/cli.ts'
import { scratch } from '../support/data.ts'
import { until } from '../support/swarm.ts'

let serial = 0

/**
 * A small internet of network namespaces, removed when the test ends. It has no link to the machine's own network,
 * so nothing that its hosts dial can leave it. Needs root, iproute2 and iptables.
 */
export function makeInternet() {
  const prefix = `weft${process.pid}-${serial++}-`
  const dir = scratch()
  const made = []
  const disks = []
  const processes = []
  onTestFinished(async () => {
    await Promise.all(processes.map(each => each.stop()))
    for (const path of disks) execFileSync('umount', [path])
    for (const name of made) execFileSync('ip', ['netns', 'delete', name])
  })
  const within = (name, line) => execFileSync('ip', ['netns', 'exec', prefix + name, ...line.split(' ')]).toString()

  function namespace(name) {
    execFileSync('ip', ['netns', 'add', prefix + name])
    made.push(prefix + name)
    within(name, 'ip link set lo up')
  }
  function bridge(name) {
    within(name, 'ip link add name lan up type bridge')
  }
  function plug(name, into, address, device = 'eth0') {
    within(into, `ip link add name to-${name} up master lan type veth peer name ${device} netns ${prefix}${name}`)
    within(name, `ip addr add ${address}/24 dev ${device}`)
    within(name, `ip link set ${device} up`)
  }

  /** A machine that runs the built command, with a repo of its own. */
  function machine(name) {
    const repo = join(dir, name)
    const start = (args, options?) =>
      launch(['--repo', repo, ...args], { ...options, wrapper: ['ip', 'netns', 'exec', prefix + name] })
    return {
      repo,
      giveDisk(size) {
        mkdirSync(repo)
        execFileSync('mount', ['-t', 'tmpfs', '-o', `size=${size}`, 'tmpfs', repo])
        disks.push(repo)
      },
      shell: line => within(name, line),
      async weft(args, code = 0) {
        const result = await start([...args, '--json']).done
        expect(result.code, result.stdout + result.stderr).toBe(code)
        return JSON.parse(result.stdout)
      },
      async run() {
        const peer = start(['run'])
        processes.push(peer)
        await until(() => peer.child.exitCode !== null || peer.output().stdout.includes('is running'))
        expect(peer.child.exitCode, peer.output().stderr).toBeNull()
        return peer
      }
    }
  }

  namespace('net')
  bridge('net')
  return {
    dir,
    /** A machine with an address that all can reach. */
    publicHost(name, number) {
      namespace(name)
      plug(name, 'net', `203.0.113.${number}`)
      within(name, 'ip route add 224.0.0.0/4 dev eth0')
      return machine(name)
    },
    /** A machine behind a home router, which masquerades and lets nothing in unasked. */
    homeHost(name, number) {
      const router = `${name}-r`
      namespace(router)
      plug(router, 'net', `203.0.113.${number}`, 'wan')
      bridge(router)
      for (const line of [
        `ip addr add 192.168.${number}.1/24 dev lan`,
        'sysctl -qw net.ipv4.ip_forward=1',
        'iptables -t nat -A POSTROUTING -o wan -j MASQUERADE',
        'iptables -A FORWARD -i wan -m conntrack ! --ctstate ESTABLISHED,RELATED,DNAT -j DROP',
        'iptables -A INPUT -i wan -j DROP'
      ])
        within(router, line)
      namespace(name)
      plug(name, router, `192.168.${number}.2`)
      within(name, `ip route add default via 192.168.${number}.1`)
      return {
        ...machine(name),
        forward: port =>
          within(router, `iptables -t nat -A PREROUTING -i wan -p tcp --dport ${port} -j DNAT --to 192.168.${number}.2`)
      }
    }
  }
}
