import { writeFileSync } from 'node:fs'
import { expect, it } from 'vitest'
import { concat } from '../../../node/base/byte-reader.ts'
import { fromPath } from '../../../node/files/from-path.ts'
import { digest, scratch } from '../../support/data.ts'
import { startSwarm } from '../../support/swarm.ts'

it('stores 50,000 files in one folder; another peer lists them, reads them, and reads one without the rest', async () => {
  const swarm = await startSwarm({ peers: 4 })
  const top = scratch()
  const names = Array.from({ length: 50_000 }, (_, i) => `file-${i}`).sort()
  const textOf = name => name.padEnd(500, '.')
  for (const name of names) writeFileSync(`${top}/${name}`, textOf(name))

  const { id, size } = await swarm.peer(0).put(await fromPath(top))
  expect(size).toBe(50_000 * 500)

  const listed = await swarm.peer(3).entries(id)
  expect(digest(listed.map(entry => entry.path).join())).toBe(digest(names.join()))

  const intact = []
  for await (const { path, content } of (await swarm.peer(3).get(id)).entries()) {
    if (content !== undefined && String(await concat(content)) === textOf(path)) intact.push(path)
  }
  expect(digest(intact.join())).toBe(digest(names.join()))

  const one = await swarm.peer(3).get(`${id}/file-31415`)
  expect(String(await one.bytes())).toBe(textOf('file-31415'))
  expect(one.fetchedBytes).toBeLessThan(size / 5)
})
