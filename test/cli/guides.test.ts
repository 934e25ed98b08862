// Types every `sh` block of docs/guides/, in order, into the machines of one swarm.
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import {
  copyFileSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  realpathSync,
  rmSync,
  writeFileSync
} from 'node:fs'
import { createServer } from 'node:http'
import type { AddressInfo } from 'node:net'
import { dirname, join, relative } from 'node:path'
import { json } from 'node:stream/consumers'
import { afterAll, beforeAll, describe, expect, it } from 'vitest'
import { unzipped } from '../node/http/gateway/unzip.ts'
import { isAlive, MAIN } from '../support/cli.ts'
import { digest, filesIn, makeFolder, removeFolder, sampleBytes } from '../support/data.ts'
import { LINUX, needs } from '../support/needs.ts'
import { adopt } from '../support/processes.ts'
import { until } from '../support/swarm.ts'

const GUIDES = join(import.meta.dirname, '../../docs/guides')
const DAY_MS = 24 * 3600 * 1000

/** The programs that come first on each machine's PATH. */
const PROGRAMS = {
  // Root's service would be written to /etc, so that command is shown another user, whose service lies in HOME.
  weft: `
    case " $* " in *" service "*) export NODE_OPTIONS='--import=data:text/javascript,process.getuid=()=>1000';; esac
    exec "${process.execPath}" "${MAIN}" "$@"`,
  loginctl: '',
  systemctl: `
    case "$*" in
      '--user daemon-reload') ;;
      '--user enable --now weft')
        eval "$(sed -n 's/^ExecStart=/exec /p' ~/.config/systemd/user/weft.service)" >> ~/service.log 2>&1 < /dev/null &
        echo $! > ~/service.pid;;
      '--user disable --now weft')
        pid=$(cat ~/service.pid) && rm ~/service.pid && kill "$pid" || exit 1
        while grep -qsv ') Z ' "/proc/$pid/stat"; do sleep 0.05; done;;
      *) exit 1;;
    esac`
}

let world: string
/** What the guides' hosts, ports, disks and dates are here. */
let standIns: Record<string, string>
const machines = new Map<string, Machine>()
const alerts: unknown[] = []
const webhook = createServer((request, response) => {
  void json(request).then(alert => response.end(String(alerts.push(alert))))
})

/** A home folder, with the repo in its default place. */
class Machine {
  readonly home: string
  /** The variables that a guide asks its reader to set. */
  readonly env: Record<string, string> = {}

  constructor(name: string) {
    this.home = join(world, name)
    this.write('.local/share/weft/config.json', '{"listen":["/ip4/127.0.0.1/tcp/0"]}')
  }

  /** Fails if any command does. Returns stdout and stderr together. */
  async type(script: string) {
    const { home } = this
    const PATH = `${join(world, 'bin')}:${process.env.PATH}`
    const env = { ...this.env, HOME: home, PATH, NODE_COMPILE_CACHE: join(world, 'compiled') }
    const words = ['--norc', '-euo', 'pipefail', '-c', `exec 2>&1\n${script}`]
    const shell = adopt(spawn('bash', words, { cwd: home, env, stdio: ['ignore', 'pipe', 'ignore'] }))
    let output = ''
    shell.stdout.on('data', chunk => (output += chunk))
    const [code] = await once(shell, 'close')
    expect(code, `${script}\n${output}`).toBe(0)
    return output
  }

  async ask(command: string) {
    return JSON.parse(await this.type(`weft ${command} --json 2> /dev/null`))
  }

  write(path: string, content: string | Uint8Array) {
    mkdirSync(dirname(join(this.home, path)), { recursive: true })
    writeFileSync(join(this.home, path), content)
  }

  read(path: string) {
    return readFileSync(join(this.home, path))
  }

  /** The digest of each file in a folder, by its path there. */
  tree(path: string) {
    const top = join(this.home, path)
    return Object.fromEntries(filesIn(top).map(file => [relative(top, file), digest(readFileSync(file))]))
  }

  send(path: string, to: Machine, as = path) {
    copyFileSync(join(this.home, path), join(to.home, as))
  }

  async switchOff() {
    if (!existsSync(join(this.home, 'service.pid'))) return
    const pid = Number(this.read('service.pid'))
    rmSync(join(this.home, 'service.pid'))
    if (isAlive(pid)) process.kill(pid, 'SIGKILL')
    await until(() => !isAlive(pid))
  }

  async sees(peersOnline: number) {
    await expect.poll(() => this.ask('status')).toMatchObject({ online: true, peersOnline })
  }
}

function machine(name: string) {
  if (!machines.has(name)) machines.set(name, new Machine(name))
  return machines.get(name)
}

async function freePort() {
  const server = createServer().listen(0, '127.0.0.1')
  await once(server, 'listening')
  const { port } = server.address() as AddressInfo
  await once(server.close(), 'close')
  return String(port)
}

function localised(script: string) {
  const local = Object.entries(standIns).reduce((text, [from, to]) => text.replaceAll(from, to), script)
  expect(local, 'a place that has no stand-in').not.toMatch(
    /((?<!s3):\/\/|\/ip[46]\/|\/dns[46]?\/)(?!127\.0\.0\.1\b)|\b(0\.0\.0\.0|sudo)\b|--repo\b|\s\/(mnt|srv|etc)\//
  )
  return local
}

/** The commands under each heading that has any. */
function scriptsIn(file: string) {
  const scripts = new Map<string, string>()
  let heading = ''
  const page = readFileSync(join(GUIDES, file), 'utf8')
  for (const [, title, language, block] of page.matchAll(/^#+ ([^\n]+)|^ *```(\w*)\n(.*?)^ *```/gms)) {
    if (title !== undefined) heading = title
    else if (language === 'sh') scripts.set(heading, (scripts.get(heading) ?? '') + block)
    else if (!['text', 'json', 'ini'].includes(language)) throw new Error(`${file} has a block that would not be run.`)
  }
  return scripts
}

interface Section {
  /** The machines that type it, side by side. By default the founder's, attic. */
  on?: string[]
  before?: (here: Machine) => unknown
  after?: (here: Machine, output: string) => unknown
}

const covered: string[] = []
let hasFailed = false

/** Runs all of a guide. `sections` adds, by heading, what happens around the commands and what must come of them. */
function guide(file: string, sections: Record<string, Section>) {
  covered.push(file)
  const scripts = scriptsIn(file)
  for (const heading of new Set([...scripts.keys(), ...Object.keys(sections)])) {
    it(`${file}: ${heading}`, async ({ skip, onTestFailed }) => {
      skip(hasFailed, 'each section builds on those before it')
      onTestFailed(() => void (hasFailed = true))
      expect(scripts.has(heading), 'the guide has commands under this heading').toBe(true)
      const { on = ['attic'], before, after } = sections[heading] ?? {}
      await Promise.all(
        on.map(machine).map(async here => {
          await before?.(here)
          const output = await here.type(localised(scripts.get(heading)))
          await after?.(here, output)
        })
      )
    })
  }
}

describe('the guides', needs(LINUX, 'bash'), () => {
  const FRIENDS = ['studio', 'garage', 'office', 'shed']
  const BEACH = 'photos/2026/june/beach.jpg'
  const [lastWeeks, todays] = [sampleBytes(60_000, 'last week'), sampleBytes(70_000, 'today')]
  const idIn = (output: string) => /^weft(link)?1\w+$/m.exec(output)[0]
  let lost: { status: { member: string }; photos: object; link: string }

  beforeAll(async () => {
    world = realpathSync(makeFolder())
    for (const folder of ['bin', 'big']) mkdirSync(join(world, folder))
    for (const [name, script] of Object.entries(PROGRAMS))
      writeFileSync(join(world, 'bin', name), `#!/bin/sh${script}\n`, { mode: 0o755 })
    await once(webhook.listen(0, '127.0.0.1'), 'listening')
    const gatewayPort = await freePort()
    standIns = {
      '/tcp/4747': `/tcp/${await freePort()}`,
      '/tcp/4848': `/tcp/${await freePort()}`,
      'gatewayPort 8480': `gatewayPort ${gatewayPort}`,
      '/ip4/0.0.0.0': '/ip4/127.0.0.1',
      '/dns4/attic.example.org': '/ip4/127.0.0.1',
      '/dns4/new-house.example.org': '/ip4/127.0.0.1',
      'https://files.example.org': `http://127.0.0.1:${gatewayPort}`,
      'https://chat.example.org': `http://127.0.0.1:${(webhook.address() as AddressInfo).port}`,
      'https://app.example.org': 'http://127.0.0.1:1',
      '/mnt/big': join(world, 'big')
    }
    // No guide is run unless the service would be a user's own.
    expect(await machine('attic').type('weft service print')).toContain('WantedBy=default.target')
  })

  afterAll(async () => {
    webhook.close()
    await Promise.all([...machines.values()].map(each => each.switchOff()))
    removeFolder(world)
  })

  guide('start-a-swarm.md', {
    'Invite the others': {
      after: attic => FRIENDS.forEach(name => attic.send(`invite-${name}.txt`, machine(name), 'invite.txt'))
    },
    Join: { on: FRIENDS },
    'See who is there': {
      before: attic => attic.sees(4),
      after: (_, output) => FRIENDS.forEach(name => expect(output).toMatch(new RegExp(`^${name} .* online`, 'm')))
    },
    "Share the founder's jobs": {
      after: () => expect.poll(() => machine('studio').ask('status')).toMatchObject({ role: 'steward' })
    },
    'Take an invite back': {
      async after(attic) {
        const { invites } = await attic.ask('swarm invites')
        expect(invites.map(({ state }) => state)).toEqual(['used', 'used', 'used', 'used', 'revoked'])
      }
    }
  })

  guide('back-up-and-restore.md', {
    'Back up a folder': {
      async before(attic) {
        attic.write(BEACH, lastWeeks)
        attic.write('photos/2026/june/hill.jpg', sampleBytes(50_000, 'hill'))
        attic.write('photos/2026/private.jpg', sampleBytes(40_000, 'private'))
        await attic.type('weft backup ~/photos')
        // The other members would put a clock right that was set a week back.
        standIns['--at 1w'] = `--at ${new Date().toISOString()}`
        attic.write(BEACH, todays)
      }
    },
    'Leave things out': {
      before: attic => ['plan.txt', 'plan.tmp', 'drafts/a.txt'].forEach(name => attic.write(`work/${name}`, name)),
      async after(attic) {
        expect((await attic.ask('ls -r work:')).entries.map(({ path }) => path)).toEqual(['.weftignore', 'plan.txt'])
      }
    },
    "Get last week's file back": {
      after(attic, output) {
        expect(digest(attic.read('beach-last-week.jpg'))).toBe(digest(lastWeeks))
        expect(output).toMatch(/modified +2026\/june\/beach\.jpg/)
      }
    },
    'Restore everything': { after: attic => expect(attic.tree('restored')).toEqual(attic.tree('photos')) },
    'Free space': {
      async after(attic) {
        const { vaults } = await attic.ask('vault ls')
        expect(vaults).toMatchObject([{ name: 'photos', versions: 1, survives: 1, every: DAY_MS }, { name: 'work' }])
        expect(await attic.ask('bin ls')).toMatchObject({ items: [] })
        await attic.type('weft vault rm work')
      }
    },
    'Store something once': {
      before: attic => attic.write('thesis.pdf', sampleBytes(30_000)),
      after: attic => expect(digest(attic.read('thesis-again.pdf'))).toBe(digest(attic.read('thesis.pdf')))
    }
  })

  guide('share.md', {
    'Share an album': { after: (attic, output) => (attic.env.ALBUM = machine('studio').env.ALBUM = idIn(output)) },
    'Open what a friend sent': {
      on: ['studio'],
      after: studio => expect(studio.tree('june')).toEqual(machine('attic').tree('photos/2026/june'))
    },
    'Share a folder that changes': {
      async after(attic, output) {
        machine('reader').env.LINK = idIn(output)
        attic.write('photos/2026/july/lake.jpg', sampleBytes(20_000, 'lake'))
        await attic.type('weft backup ~/photos')
      }
    },
    'Let a reader in': { after: attic => attic.send('reader-invite.txt', machine('reader')) },
    'Join as a reader': {
      on: ['reader'],
      after: reader => expect(reader.tree('photos')).toEqual(machine('attic').tree('photos'))
    },
    'Open your gateway': {
      async after(_, output) {
        const url = /outside the swarm: (http:\/\/127\.0\.0\.1:\S+)/.exec(output)[1]
        expect(await (await fetch(url)).text()).toContain('<img src="./beach.jpg"')
        const zip = Buffer.from(await (await fetch(`${url}?download`)).arrayBuffer())
        const unpacked = unzipped(zip)
        const files = readdirSync(unpacked, { recursive: true }).map(name => join(unpacked, String(name)))
        expect(readFileSync(files.find(file => file.endsWith('beach.jpg'))).equals(todays)).toBe(true)
        expect(zip.includes('private.jpg')).toBe(false)
      }
    },
    'Stop sharing': {
      async after() {
        const script = `weft ls "$ALBUM" --json || true; weft ls ${machine('reader').env.LINK} --json || true`
        expect(await machine('studio').type(script)).toMatch(/"code":"not-found".*"code":"revoked"/s)
      }
    }
  })

  describe('with S3 clients', needs('rclone', 'restic', 'aws'), () =>
    guide('use-s3-tools.md', {
      'Make a key': {
        before: attic => Object.assign(attic.env, { AWS_EC2_METADATA_DISABLED: 'true', RESTIC_PASSWORD: 'secret' }),
        after: (_, output) => expect(output).toMatch(/ photos$/m)
      },
      'Copy a folder with rclone': {
        after: attic => expect(attic.tree('documents-again')).toEqual(attic.tree('work'))
      },
      'Undo a mistake': { after: attic => expect(String(attic.read('plan-again.txt'))).toBe('plan.txt') },
      'Take a key back': {
        async after(attic) {
          expect((await attic.ask('s3 key ls')).keys).toMatchObject([{ vault: null }])
          await attic.type('weft vault rm documents; weft vault rm laptop')
        }
      }
    })
  )

  guide('keep-it-running.md', {
    'Start with the machine': { on: ['garage'], after: garage => garage.sees(4) },
    'Be told of trouble': {
      after(attic) {
        expect(alerts).toMatchObject([{ kind: 'test' }])
        expect(String(attic.read('weft-alerts.txt'))).toContain('Weft, for attic')
      }
    },
    'See who gives and takes': {
      after: (_, output) => FRIENDS.forEach(name => expect(output).toMatch(new RegExp(`\\* .* ${name}$`, 'm')))
    },
    'Use a bigger disk': {
      on: ['office'],
      async after(office) {
        expect(await office.ask('status')).toMatchObject({ online: true, problems: [] })
        expect(existsSync(join(world, 'big/weft-shares/WEFT-SHARES.txt'))).toBe(true)
      }
    },
    'Stop holding for others': {
      on: ['shed'],
      async after(shed) {
        expect(await shed.ask('status')).toMatchObject({ shares: 0 })
        expect(await machine('attic').type('weft peers')).toMatch(/^shed .* left/m)
        await shed.type('weft config set holding true')
      }
    }
  })

  guide('my-laptop-was-stolen.md', {
    'Get a machine of your own': {
      on: ['spare'],
      async before(spare) {
        const stolen = machine('stolen')
        stolen.write(
          'invite.txt',
          await machine('attic').type('weft swarm invite --key weft-recovery.txt 2> /dev/null')
        )
        stolen.write(BEACH, todays)
        await stolen.type(`
          weft join invite.txt --name porch --machine laptop --capacity 0
          weft backup ~/photos
          weft key save weft-recovery.txt
          weft vault rm photos`)
        stolen.send('weft-recovery.txt', spare)
      }
    },
    'Lock it out': {
      on: ['spare'],
      async after(_, output) {
        expect(output).toMatch(/vault .* photos/)
        expect(await machine('stolen').type('weft backup ~/photos || true')).toMatch(/retired/)
      }
    },
    'Undo what it did': {
      on: ['spare'],
      async after(spare) {
        await spare.type('weft get photos: -o photos')
        expect(spare.tree('photos')).toEqual(machine('stolen').tree('photos'))
      }
    },
    'Look at what it stored': { on: ['spare'] }
  })

  // This one comes last, since it takes the founder's machine away.
  guide('lose-move-upgrade.md', {
    'Recover on a new machine': {
      on: ['laptop'],
      async before(laptop) {
        const attic = machine('attic')
        const [status, { link }] = await Promise.all([attic.ask('status'), attic.ask('vault link photos')])
        lost = { status, link, photos: attic.tree('photos') }
        attic.send('weft-recovery.txt', laptop)
        await attic.switchOff()
        removeFolder(attic.home)
      },
      async after(laptop) {
        expect(laptop.tree('photos')).toEqual(lost.photos)
        expect(await laptop.ask('status')).toMatchObject({ member: lost.status.member, name: 'attic', role: 'steward' })
      }
    },
    'Carry on backing up': {
      on: ['laptop'],
      async after(laptop) {
        expect((await laptop.ask('vault ls')).vaults).toMatchObject([{ name: 'photos', every: DAY_MS }])
        expect(await laptop.ask('vault link photos')).toMatchObject({ link: lost.link })
      }
    },
    'Move house': {
      on: ['laptop'],
      before: () => Promise.all(FRIENDS.map(name => machine(name).switchOff())),
      after: laptop => laptop.send('weft-contact.txt', machine('studio'))
    },
    'Find the swarm again': {
      on: ['studio'],
      async before(studio) {
        await studio.type(`weft config set listen /ip4/127.0.0.1/tcp/${await freePort()}; weft service install`)
        await studio.sees(0)
      },
      after: (_, output) => expect(output).toMatch(/^attic .* online/m)
    },
    Upgrade: {
      on: ['laptop'],
      after: () => expect.poll(() => machine('studio').type('weft peers')).toMatch(/^attic .* online/m)
    }
  })

  it('are all run', () => expect(covered.toSorted()).toEqual(readdirSync(GUIDES).toSorted()))
})
