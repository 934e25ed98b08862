import { existsSync, readFileSync, renameSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { describe, expect, it, onTestFinished, vi } from 'vitest'
import { notifierCommands, showOnDesktop } from '../../../node/peer/desktop.ts'
import { startCast } from '../../support/cast.ts'
import { scratch } from '../../support/data.ts'
import { LINUX, needs } from '../../support/needs.ts'

const TEXT = `--help <a href="x">'&\\n</a> $(exit 1) "); do shell script "true`
const { signal } = new AbortController()

/** A machine whose only programs are these. Each notes its arguments, and exits with its code. */
function machineWith(programs) {
  const dir = scratch()
  for (const [name, code] of Object.entries(programs))
    writeFileSync(join(dir, name), `#!/bin/sh\nprintf '%s\\n' "$@" >> '${dir}/${name}.log'\nexit ${code}\n`, {
      mode: 0o755
    })
  vi.stubEnv('PATH', dir)
  vi.stubEnv('WEFT_NOTIFY', undefined)
  onTestFinished(() => void vi.unstubAllEnvs())
  const log = name => join(dir, `${name}.log`)
  return name => (existsSync(log(name)) ? readFileSync(log(name), 'utf8').trim().split('\n') : [])
}

it('puts the text into no script on macOS or Windows', () => {
  const [mac] = notifierCommands(TEXT, 'darwin')
  expect(mac.slice(-2)).toEqual(['--', TEXT])
  expect(mac.slice(0, -1)).toEqual(notifierCommands('other', 'darwin')[0].slice(0, -1))
  expect(notifierCommands(TEXT, 'win32')).toEqual(notifierCommands('other', 'win32'))
})

describe('on Linux', needs(LINUX), () => {
  it('gives the text as text, to the first program that works', async () => {
    const given = machineWith({ 'notify-send': 1, gdbus: 0 })
    expect(await showOnDesktop(TEXT, signal)).toBe(true)
    const body = `--help &lt;a href="x"&gt;'&amp;\\\\n&lt;/a&gt; $(exit 1) "); do shell script "true`
    expect(given('notify-send').slice(-3)).toEqual(['--', 'Weft', body])
    expect(given('gdbus').at(-4)).toBe(`"${body.replaceAll('"', '\\"')}"`)
  })

  it('shows nothing under WEFT_NOTIFY=off, which every test runs under', async () => {
    const setting = process.env.WEFT_NOTIFY
    const given = machineWith({ 'notify-send': 0 })
    vi.stubEnv('WEFT_NOTIFY', setting)
    expect([await showOnDesktop(TEXT, signal), given('notify-send')]).toEqual([false, []])
  })

  async function peerThatLosesItsDisk(settings = {}) {
    const cast = await startCast()
    await cast.join('me', { settings, transient: true })
    const peer = cast.peer('me')
    const { paths, chores } = peer.parts
    renameSync(paths.shares, `${paths.shares}-unmounted`)
    await expect.poll(async () => (await peer.status()).problems).toHaveLength(1)
    await chores.alert.run()
    await chores.alert.run()
    return peer
  }

  it('alerts the desktop, once, if no alert is set', async () => {
    const given = machineWith({ 'notify-send': 0 })
    await peerThatLosesItsDisk()
    expect(given('notify-send').filter(line => line.includes('Is its disk mounted?'))).toHaveLength(1)
  })

  it('does not if `notify` is false', async () => {
    const given = machineWith({ 'notify-send': 0 })
    await peerThatLosesItsDisk({ notify: false })
    expect(given('notify-send')).toEqual([])
  })

  it('has no further problem on a machine without a desktop, and says so when asked for a trial', async () => {
    machineWith({})
    const peer = await peerThatLosesItsDisk()
    expect((await peer.status()).problems).toHaveLength(1)
    await expect(peer.testAlert()).rejects.toMatchObject({
      code: 'usage',
      message: expect.stringContaining('no desktop')
    })
  })
})
