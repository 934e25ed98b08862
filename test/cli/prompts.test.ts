import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { afterAll, beforeAll, describe, expect, it } from 'vitest'
import { MAIN } from '../support/cli.ts'
import { needs, succeeds } from '../support/needs.ts'
import { adopt } from '../support/processes.ts'
import { startSharedSwarm } from '../support/swarm.ts'
import { folderOf } from '../support/vaults.ts'

const TERMINAL = succeeds("util-linux's script", ['script', '-qec', 'true', '/dev/null'])

describe('on a terminal, what cannot be undone waits for a yes', needs(TERMINAL), () => {
  let swarm, me
  beforeAll(async () => {
    swarm = await startSharedSwarm({ peers: 3, api: true })
    me = swarm.peer(0)
  })
  afterAll(() => swarm.close())

  async function answering(answer, words) {
    const env = { ...process.env, SHELL: '/bin/sh', WEFT_REPO: swarm.repo(0), NODE: process.execPath, MAIN }
    const terminal = adopt(spawn('script', ['-qec', `"$NODE" "$MAIN" ${words}`, '/dev/null'], { env }))
    let shown = ''
    terminal.stdout.on('data', text => {
      if ((shown += text).endsWith('[y/N] ')) terminal.stdin.write(`${answer}\n`)
    })
    const [code] = await once(terminal, 'close')
    return { code, question: shown.split('[y/N]')[0] }
  }

  /** A bare Enter changes nothing, and a yes does. */
  async function expectToAsk(words, named, isDone) {
    const declined = await answering('', words)
    expect([declined.code === 0, await isDone()]).toEqual([false, false])
    expect(declined.question).toContain(named)
    expect([(await answering('y', words)).code, await isDone()]).toEqual([0, true])
  }

  it('removing an object', async () => {
    await me.put(Buffer.from('text'), { name: 'draft' })
    await expectToAsk('rm draft', '"draft"', async () => (await me.list()).length === 0)
  })

  it('pruning a vault, and removing it', async () => {
    const { path, change } = folderOf({ notes: 'one' })
    await me.backup(path)
    change({ notes: 'three' })
    await me.backup(path)
    const versions = async () => (await me.versions('photos')).length
    await expectToAsk('vault prune photos --keep-last 1', '1 version', async () => (await versions()) === 1)
    await expectToAsk('vault rm photos', '"photos"', async () => (await me.vaults()).length === 0)
  })

  it('appointing and revoking, which say whom the end of an ID means', async () => {
    const [, heir, other] = swarm.ids
    const { roster } = me.parts.network
    const isSteward = () => roster.lineageOf(roster.peer(heir).member) !== undefined
    const isRevoked = async () => (await me.peers()).find(({ peer }) => peer === other).state === 'revoked'
    await expectToAsk(`swarm appoint ${heir.slice(-12)}`, heir, isSteward)
    await expectToAsk(`swarm revoke ${other.slice(-12)}`, other, isRevoked)
  })
})
