import { appendFileSync, readFileSync, rmSync } from 'node:fs'
import { expect, it, onTestFinished } from 'vitest'
import { contentOf, create, folderWith } from '../node/files/trees.ts'
import { launch, runPeer, weft, weftJson } from '../support/cli.ts'
import { digest, MiB, sampleBytes, scratch } from '../support/data.ts'
import { LINUX, needs } from '../support/needs.ts'

const LISTEN = ['--listen', '/ip4/127.0.0.1/tcp/0']

it('stores a home folder that is in use, without the repo in it, while no peer runs there', needs(LINUX), async () => {
  const friend = `${scratch()}/friend`
  await weftJson(friend, ['swarm', 'create', 'street', ...LISTEN])
  const peer = await runPeer(friend)
  onTestFinished(async () => {
    await peer.stop()
  })

  const log = sampleBytes(24 * MiB)
  const home = folderWith({ letters: { june: 'Dear all' }, log, tmp: { draft: 'soon gone' } })
  const env = { HOME: home, XDG_DATA_HOME: '', WEFT_REPO: '' }
  const invite = (await weft(friend, ['swarm', 'invite'])).stdout
  expect(await launch(['join', invite, ...LISTEN], { env }).done).toMatchObject({ code: 0 })
  create(`${home}/letters/key.txt`, readFileSync(`${home}/.local/share/weft/recovery.key`))

  const writing = setInterval(() => appendFileSync(`${home}/log`, 'one more line\n'), 1)
  onTestFinished(() => clearInterval(writing))
  const putting = launch(['put', home, '--skip-unreadable'], { env })
  // This notice comes from the listing. The reading must wait for a peer to start.
  putting.child.stderr.on('data', () => {
    if (putting.output().stderr.includes('key.txt')) rmSync(`${home}/tmp/draft`, { force: true })
  })
  const { code, stdout: id, stderr } = await putting.done
  clearInterval(writing)

  expect(code, stderr).toBe(0)
  expect(stderr.match(/Left out.*/g)).toEqual([
    `Left out "${home}/.local/share/weft": it is a Weft repo, which holds secret keys.`,
    `Left out "${home}/letters/key.txt": it is a Weft recovery key.`,
    expect.stringContaining(`Left out "${home}/tmp/draft": `)
  ])
  const stored = Number(/\/log" was written to while it was being read. Its first (\d+) bytes/.exec(stderr)?.[1])
  expect(stored).toBeGreaterThan(log.length)

  const out = `${scratch()}/out`
  await weftJson(friend, ['get', id, '-o', out])
  expect(contentOf(out)).toEqual({
    '.local': { share: {} },
    letters: { june: 'Dear all' },
    log: digest(readFileSync(`${home}/log`).subarray(0, stored)),
    tmp: {}
  })
})
