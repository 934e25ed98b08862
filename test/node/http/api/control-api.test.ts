import { readFileSync } from 'node:fs'
import { request } from 'node:http'
import { join } from 'node:path'
import { afterAll, beforeAll, describe, expect, it } from 'vitest'
import { ROUTES } from '../../../../node/http/api/routes.ts'
import { RemotePeer } from '../../../../node/http/api/client.ts'
import { ENTRY_STREAM_TYPE, jsonFrame } from '../../../../node/http/api/entry-stream.ts'
import { digest, MiB, sampleBytes } from '../../../support/data.ts'
import { startSharedSwarm, startSwarm } from '../../../support/swarm.ts'

describe('the control API', () => {
  let swarm, api, token
  beforeAll(async () => {
    swarm = await startSharedSwarm({ peers: 1, api: true })
    ;({ api, token } = JSON.parse(readFileSync(join(swarm.repo(0), 'running.json'), 'utf8')))
  })
  afterAll(async () => {
    await swarm.close()
  })

  const post = (route, headers, body?) =>
    new Promise<number>((resolve, reject) => {
      request(`${api}/api/v1/${route}`, { method: 'POST', headers, agent: false }, response =>
        resolve(response.resume().statusCode)
      )
        .on('error', reject)
        .end(body)
    })

  it('takes a target in absolute form, and guards its host', async () => {
    const ask = path =>
      new Promise(resolve =>
        request(api, { path, agent: false }, response => resolve(response.resume().statusCode)).end()
      )
    expect(await ask(`${api}/openapi.json`)).toBe(200)
    expect(await ask('http://other.example/openapi.json')).toBe(403)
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
    const json = { authorization: `Bearer ${token}`, 'content-type': 'application/json' }
    expect(await post('objects/get', json, '{')).toBe(400)
    expect(await post('objects/get', json, '{"reference":7}')).toBe(400)
    expect(await post('vaults/backup', json, JSON.stringify({ path: `${swarm.repo(0)}-missing` }))).toBe(422)
    const frames = [
      jsonFrame({ name: 'cut' }),
      jsonFrame({ entry: { path: '', type: 'file', mode: 0, mtimeMs: null } })
    ]
    expect(await post('objects/put', { ...json, 'content-type': ENTRY_STREAM_TYPE }, Buffer.concat(frames))).toBe(400)
    expect(await swarm.peer(0).list()).toEqual([])
  })

  it('gives the dashboard the token for a ticket, once', async () => {
    const ticket = new URL(await new RemotePeer(api, token).dashboardLink()).hash.slice(1)
    const redeem = async () =>
      await fetch(`${api}/session`, {
        method: 'POST',
        headers: { 'content-type': 'application/json' },
        body: JSON.stringify({ ticket })
      })
    expect(await (await redeem()).json()).toEqual({ token })
    expect((await redeem()).status).toBe(403)
  })

  it('describes every route that it has, from the schemas that check them', async () => {
    const { paths } = await (await fetch(`${api}/openapi.json`)).json()
    expect(
      paths['/api/v1/objects/repair'].post.requestBody.content['application/json'].schema.properties
    ).toHaveProperty('relay')
    expect(Object.keys(paths)).toHaveLength(ROUTES.length + 4)
    for (const path of Object.keys(paths)) expect(await post(path.replace('/api/v1/', ''), {})).toBe(401)
  })

  it('streams events, counts them as metrics, and says whether it is well', async () => {
    const remote = new RemotePeer(api, token)
    const { id } = await remote.put(sampleBytes(100), { name: 'secret-name' })
    await remote.audit(id)
    const events = []
    for await (const event of remote.events({ recent: true })) if (events.push(event) === 2) break
    expect(events).toMatchObject([
      { type: 'stored', id, name: 'secret-name' },
      { type: 'audited', id, health: 'healthy' }
    ])

    const metrics = await (await fetch(`${api}/metrics`)).text()
    expect(metrics).toMatch(/^weft_shares 1$.*^weft_audits_total\{health="healthy"\} 1$/ms)
    expect(metrics).toContain('process_resident_memory_bytes')
    expect(metrics).not.toMatch(/weft1|secret-name/)
    expect(await (await fetch(`${api}/health`)).json()).toEqual({ ok: true, problems: [] })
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

it('the client gives two slow readers at once their own bytes, and then hangs up', async () => {
  const own = await startSwarm({ peers: 1, api: true })
  const running = JSON.parse(readFileSync(join(own.repo(0), 'running.json'), 'utf8'))
  const remote = new RemotePeer(running.api, running.token)
  const sockets = () => process.getActiveResourcesInfo().filter(kind => kind === 'TCPSocketWrap').length
  const before = sockets()
  const contents = ['one', 'two'].map(seed => sampleBytes(6 * MiB, seed))
  const kept = await Promise.all(
    contents.map(async bytes => {
      const chunks = []
      for await (const chunk of await remote.get((await remote.put(bytes)).id))
        if (chunks.push(chunk) % 8 === 1) await new Promise(resolve => setTimeout(resolve, 10))
      return chunks
    })
  )
  expect(kept.map(chunks => digest(Buffer.concat(chunks)))).toEqual(contents.map(bytes => digest(bytes)))
  await expect.poll(sockets, { timeout: 20_000 }).toBeLessThanOrEqual(before)
})
