import { spawnSync } from 'node:child_process'
import { existsSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { describe, expect, it, onTestFinished, vi } from 'vitest'
import { install, uninstall } from '../../cli/service/install.ts'
import { weft, weftJson } from '../support/cli.ts'
import { scratch } from '../support/data.ts'
import { needs } from '../support/needs.ts'

const ODD = `a "b" & <c> $HOME 100%h`
const print = async (repo, manager) => (await weftJson(repo, ['service', 'print', '--for', manager])).definition

describe('for systemd', () => {
  it('is a unit that systemd accepts, with an odd path as one word', needs('systemd-analyze'), async () => {
    const dir = scratch()
    const unit = join(dir, 'weft.service')
    writeFileSync(unit, await print(join(dir, ODD), 'systemd'))
    const verify = env =>
      spawnSync('systemd-analyze', ['verify', unit], { encoding: 'utf8', env: { ...process.env, ...env } })

    expect(verify({})).toMatchObject({ status: 0, stderr: expect.not.stringContaining('weft.service') })
    // Its dump quotes the words again, after it has put in what each % stands for. `$$` becomes `$` at the start.
    expect(verify({ SYSTEMD_LOG_LEVEL: 'debug' }).stdout).toContain(
      String.raw` run --repo "${dir}/a \"b\" & <c> \$\$HOME 100%h"`
    )
  })

  it('is written, enabled and removed, and a failure leaves nothing', needs('sh'), async () => {
    const dir = scratch()
    for (const name of ['systemctl', 'loginctl'])
      writeFileSync(join(dir, name), `#!/bin/sh\necho "$*" >> ${dir}/calls\n[ ! -e ${dir}/broken ]`, { mode: 0o755 })
    vi.stubEnv('PATH', dir).stubEnv('XDG_CONFIG_HOME', dir)
    onTestFinished(() => void vi.unstubAllEnvs())
    const service = { name: 'weft', repo: dir, command: ['/bin/node', 'run'], isSystemWide: false }

    const { path } = await install('systemd', service)
    expect(readFileSync(join(dir, 'systemd/user/weft.service'), 'utf8')).toContain('ExecStart="/bin/node" "run"\n')
    expect(await uninstall('systemd', service)).toBe(true)
    expect(readFileSync(join(dir, 'calls'), 'utf8')).toMatch(
      /enable --now weft\n.*enable-linger\n--user disable --now weft/
    )
    writeFileSync(join(dir, 'broken'), '')
    await expect(install('systemd', service)).rejects.toThrow('`systemctl` failed')
    expect(existsSync(path)).toBe(false)
  })
})

it('keeps a path as text for launchd and Windows, and refuses one that no manager can carry', async () => {
  const repo = `/srv/${ODD}`
  const escaped = quote => `/srv/a ${quote}b${quote} &#38; &#60;c&#62; $HOME 100%h`
  expect(await print(repo, 'launchd')).toContain(`<string>--repo</string>\n    <string>${escaped('&#34;')}</string>`)
  expect(await print(repo, 'windows')).toContain(`&#34;${escaped('\\&#34;')}&#34;</Arguments>`)
  expect(await weft('/srv/a\nExecStartPre=/bin/false', ['service', 'print'])).toMatchObject({ code: 2, stdout: '' })
})
