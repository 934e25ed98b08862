import { execFileSync } from 'node:child_process'
import { closeSync, constants, existsSync, openSync, readdirSync, readlinkSync, writeFileSync } from 'node:fs'
import { readFile } from 'node:fs/promises'
import { join } from 'node:path'
import { describe, expect, it } from 'vitest'
import { concat } from '../../../node/base/byte-reader.ts'
import { CallQueue } from '../../../node/files/file-threads.ts'
import { fromPath } from '../../../node/index.ts'
import { range } from '../../../protocols/coding/subsets.ts'
import { launch, runPeer, weft, weftJson } from '../../support/cli.ts'
import { MiB, sampleBytes, scratch } from '../../support/data.ts'
import { LINUX, needs } from '../../support/needs.ts'
import { until } from '../../support/swarm.ts'
import { folderOf } from '../../support/vaults.ts'

/** Opening one blocks, like a disk that does not answer, until `release`. */
function pipes(count) {
  const folder = scratch()
  const paths = range(count).map(i => join(folder, `pipe-${i}`))
  execFileSync('mkfifo', paths)
  const release = () => paths.map(path => openSync(path, constants.O_RDWR))
  return { folder, paths, release }
}

describe('a disk that does not answer', needs(LINUX, 'mkfifo'), () => {
  it("has no bearing on Node's own threads, since a tree is read without them", async () => {
    const { path } = folderOf({ 'a/small': 'one', large: sampleBytes(2 * MiB) })
    // A thread loads its code through Node's own, so those that a tree can take are started first.
    await Promise.all(range(8).map(() => new CallQueue().ask(['namesIn', undefined, path])))
    const { paths, release } = pipes(Number(process.env.UV_THREADPOOL_SIZE ?? 4))
    const blocked = paths.map(pipe => readFile(pipe))
    const sizes = {}
    try {
      for await (const { path: name, content } of (await fromPath(path)).entries())
        if (content !== undefined) sizes[name] = (await concat(content)).length
    } finally {
      release().forEach(descriptor => setTimeout(() => closeSync(descriptor), 100))
      await Promise.all(blocked)
    }
    expect(sizes).toEqual({ 'a/small': 3, large: 2 * MiB })
  })

  it('holds up neither another task nor the end of its own, and no file stays open', async () => {
    const { folder, paths, release } = pipes(1)
    const ending = new AbortController()
    const stuck = new CallQueue(ending.signal).ask(['open', undefined, paths[0], constants.O_RDONLY])
    expect(await new CallQueue().ask(['namesIn', undefined, folder])).toEqual(['pipe-0'])
    ending.abort(new Error('given up'))
    await expect(stuck).rejects.toThrow('given up')

    const [mine] = release()
    const target = descriptor =>
      existsSync(`/proc/self/fd/${descriptor}`) && readlinkSync(`/proc/self/fd/${descriptor}`)
    await new Promise(resolve => setTimeout(resolve, 300))
    await expect.poll(() => readdirSync('/proc/self/fd').filter(each => target(each) === paths[0])).toEqual([`${mine}`])
    closeSync(mine)
  })

  it('lets the later calls of the same task by', async () => {
    const { folder, paths, release } = pipes(1)
    const queue = new CallQueue()
    const stuck = queue.ask(['open', undefined, paths[0], constants.O_RDONLY])
    await new Promise(resolve => setImmediate(resolve))
    expect(await queue.ask(['namesIn', undefined, folder])).toEqual(['pipe-0'])
    const opened = release()
    for (const descriptor of [await stuck, ...opened]) closeSync(descriptor)
  })
})

/** Makes `open` of any `*.slow` wait until the file `$GATE` exists. */
const SLOW_OPEN = `
#define _GNU_SOURCE
#include <dlfcn.h>
#include <fcntl.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>
static int slow(const char *path, int flags, int mode) {
  int (*real)(const char *, int, ...) = dlsym(RTLD_NEXT, "open64");
  if (strstr(path, ".slow")) {
    close(real(getenv("REACHED"), O_CREAT | O_WRONLY, 0600));
    while (access(getenv("GATE"), F_OK) != 0) usleep(10000);
  }
  return real(path, flags, mode);
}
#define OPEN(name) int name(const char *path, int flags, ...) { \\
  va_list rest; va_start(rest, flags); int mode = va_arg(rest, int); va_end(rest); return slow(path, flags, mode); }
OPEN(open)
OPEN(open64)
int __open_2(const char *path, int flags) { return slow(path, flags, 0); }`

it('a peer whose backup waits for its files still stores and reads for others', needs(LINUX, 'cc'), async () => {
  const at = (
    home => name =>
      join(home, name)
  )(scratch())
  execFileSync('cc', ['-shared', '-fPIC', '-x', 'c', '-', '-o', at('slow.so')], { input: SLOW_OPEN })
  const listen = ['--listen', '/ip4/127.0.0.1/tcp/0']
  await weftJson(at('nas'), ['swarm', 'create', 'test', ...listen])
  const env = { LD_PRELOAD: at('slow.so'), GATE: at('gate'), REACHED: at('reached') }
  const peer = launch(['--repo', at('nas'), 'run'], { env })
  await until(() => peer.output().stdout.includes('is running'))
  const { invite } = await weftJson(at('nas'), ['swarm', 'invite'])
  await weftJson(at('friend'), ['join', invite, '--capacity', '0', ...listen])
  const friend = await runPeer(at('friend'))

  const { path } = folderOf(Object.fromEntries(range(20).map(i => [`${i}.slow`, `file ${i}`])))
  const backup = weftJson(at('nas'), ['backup', path])
  await Promise.race([backup, until(() => existsSync(at('reached')))])
  expect(existsSync(at('reached'))).toBe(true)
  const id = (await weft(at('friend'), ['put', '-'], { input: 'meanwhile' })).stdout.trim()
  expect((await weft(at('friend'), ['get', id, '-o', '-'])).stdout).toBe('meanwhile')
  writeFileSync(at('gate'), '')
  expect(await backup).toMatchObject({ files: 20, skipped: [] })
  await Promise.all([peer.stop(), friend.stop()])
})
