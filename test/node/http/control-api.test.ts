import { readFileSync } from 'node:fs'
import { request } from 'node:http'
import { join } from 'node:path'
import { afterAll, beforeAll, describe, expect, it } from 'vitest'
import { RemotePeer } from '../../../node/http/client.ts'
import { ENTRY_STREAM_TYPE, jsonFrame } from '../../../node/http/entry-stream.ts'
import { digest, MiB, sampleBytes } from '../../support/data.ts'
import { startSharedSwarm } from '../../support/swarm.ts'

describe('the control API', () => {
  let swarm, api, token
  beforeAll(async () => {
    swarm = await startSharedSwarm({ peers: 1, api: true })
    ;({ api, token } = JSON.parse(readFileSync(join(swarm.repo(0), 'running.json'), 'utf8')))
  })
  afterAll(async () => { await swarm.close() })

  const post = (route, headers, body?) => new Promise<number>((resolve, reject) => {
    request(`${api}/api/v1/${route}`, { method: 'POST', headers, agent: false }, response => resolve(response.resume().statusCode)).on('error', reject).end(body)
  })

  it('refuses a web page: no token, a foreign Origin or a foreign Host', async () => {
    const authorization = `Bearer ${token}`
    expect(await post('status', { authorization })).toBe(200)
    expect(await post('status', {})).toBe(401)
    expect(await post('status', { authorization: 'Bearer wrong' })).toBe(401)
    expect(await post('status', { authorization, origin: 'https://evil.example' })).toBe(403)
    expect(await post('status', { authorization, origin: 'null' })).toBe(403)
    expect(await post('status', { authorization, host: 'rebound.example' })).toBe(403)
  })

  it('refuses malformed input, and stores nothing of an upload that lacks its tail', async () => {
    const json = { 'authorization': `Bearer ${token}`, 'content-type': 'application/json' }
    expect(await post('objects/get', json, '{')).toBe(400)
    expect(await post('objects/get', json, '{"reference":7}')).toBe(400)
    const frames = [jsonFrame({ name: 'cut' }), jsonFrame({ entry: { path: '', type: 'file', mode: 0, mtimeMs: null } })]
    expect(await post('objects/put', { ...json, 'content-type': ENTRY_STREAM_TYPE }, Buffer.concat(frames))).toBe(400)
    expect(await swarm.peer(0).list()).toEqual([])
  })

  it('carries content both ways, and tells changed content from a repeat', async () => {
    const remote = new RemotePeer(api, token)
    const [first, second] = [sampleBytes(3 * MiB, 'first'), sampleBytes(3 * MiB, 'second')]
    const ids = [(await remote.put(first)).id, (await remote.put(second)).id, (await remote.put(first)).id]

    expect(ids[2]).toBe(ids[0])
    expect(digest(await (await remote.get(ids[1])).bytes())).toBe(digest(second))
    await expect(remote.put(first, { n: 5 })).rejects.toMatchObject({ code: 'too-few-members' })
  })
})
