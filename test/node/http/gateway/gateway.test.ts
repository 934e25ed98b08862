import { mkdirSync, symlinkSync, utimesSync, writeFileSync } from 'node:fs'
import { request } from 'node:http'
import { join } from 'node:path'
import { afterAll, beforeAll, describe, expect, it } from 'vitest'
import { fromPath } from '../../../../node/files/from-path.ts'
import { contentIdOf, formatContentId } from '../../../../protocols/format/content-id.ts'
import { digest, MiB, sampleBytes } from '../../../support/data.ts'
import { startSharedSwarm } from '../../../support/swarm.ts'

describe('the gateway', () => {
  const film = sampleBytes(24 * MiB)
  const TEXT = '0123456789abcdefghij'
  const MODIFIED = 'Tue, 03 Mar 2020 10:00:00 GMT'
  const [BEFORE, AFTER] = ['Mon, 02 Mar 2020 10:00:00 GMT', 'Wed, 04 Mar 2020 10:00:00 GMT']
  let swarm, gateway, id, etag

  const fetchRaw = (path, headers = {}, method = 'GET') =>
    new Promise<{ status; headers; body: Buffer; complete: boolean }>((resolve, reject) => {
      const { hostname, port } = new URL(gateway)
      request({ hostname, port, path, method, headers, agent: false }, response => {
        const chunks = []
        response.on('data', chunk => chunks.push(chunk)).on('error', () => {})
        response.on('close', () =>
          resolve({
            status: response.statusCode,
            headers: response.headers,
            body: Buffer.concat(chunks),
            complete: response.complete
          })
        )
      })
        .on('error', reject)
        .end()
    })
  const text = async (headers?, method?) => await fetchRaw(`/weft/${id}/notes.txt`, headers, method)

  beforeAll(async () => {
    swarm = await startSharedSwarm({ peers: 4 })
    const tree = join(swarm.dir, 'site')
    mkdirSync(join(tree, 'a folder'), { recursive: true })
    const files = {
      'film.mp4': film,
      'notes.txt': TEXT,
      empty: '',
      'page.html': '<script>1</script>',
      'a folder/<img src=x>"\r\nü.svg': '<svg/>'
    }
    for (const [name, content] of Object.entries(files)) writeFileSync(join(tree, name), content)
    writeFileSync(Buffer.concat([Buffer.from(`${tree}/caf`), Buffer.of(0xe9)]), 'latin')
    symlinkSync('/etc/passwd', join(tree, 'link'))
    utimesSync(join(tree, 'notes.txt'), new Date(MODIFIED), new Date(Date.parse(MODIFIED) + 500))
    ;({ id } = await swarm.peer(0).put(await fromPath(tree)))
    ;({ gateway } = await (await swarm.add({ api: true, reader: true })).status())
    etag = (await text()).headers.etag
  })
  afterAll(async () => {
    await swarm.close()
  })

  it('streams a file with its type, name and validators, and HEAD says the same', async () => {
    const whole = await fetchRaw(`/weft/${id}/film.mp4`)
    expect(digest(whole.body)).toBe(digest(film))
    expect(whole.headers).toMatchObject({
      'content-type': 'video/mp4',
      'content-length': String(film.length),
      'accept-ranges': 'bytes',
      'referrer-policy': 'no-referrer'
    })

    const [get, head] = [await text(), await text({ range: 'bytes=0-1' }, 'HEAD')]
    expect(get.headers).toMatchObject({
      'content-type': 'text/plain; charset=utf-8',
      'content-disposition': 'inline; filename="notes.txt"',
      'last-modified': MODIFIED
    })
    expect([head.status, head.body.length, { ...head.headers, date: 0 }]).toEqual([200, 0, { ...get.headers, date: 0 }])
    expect(etag).not.toBe(whole.headers.etag)
    expect(
      (await fetchRaw(`/weft/${id}/notes.txt?download&filename=x%0d%0ay.csv`)).headers['content-disposition']
    ).toBe('attachment; filename="x_x0d_x0ay.csv"')
  })

  it('fetches only the segments that a seek needs', async () => {
    const bytesIn = () => swarm.peer(4).parts.network.gate.traffic.bytesIn
    const before = bytesIn()
    const { body } = await fetchRaw(`/weft/${id}/film.mp4`, { range: `bytes=${20 * MiB}-${20 * MiB + 99}` })
    expect(body).toEqual(film.subarray(20 * MiB, 20 * MiB + 100))
    expect(bytesIn() - before).toBeLessThan(2 * MiB)
  })

  it.each([
    ['bytes=0-4', '01234', '0-4'],
    ['bytes=15-', 'fghij', '15-19'],
    ['bytes=-3', 'hij', '17-19'],
    ['bytes=-99', TEXT, '0-19'],
    ['bytes=18-99999999999999999999999', 'ij', '18-19'],
    ['BYTES=1-1', '1', '1-1'],
    ['bytes=0-3, 2-5,,6-6', '0123456', '0-6'],
    ['bytes=50-60,2-3', '23', '2-3']
  ])('answers %s with 206', async (range, body, span) => {
    const answer = await text({ range })
    expect([answer.status, answer.body.toString(), answer.headers['content-range']]).toEqual([
      206,
      body,
      `bytes ${span}/20`
    ])
  })

  it.each([
    ['bytes=20-', 416],
    ['bytes=-0', 416],
    ['bytes=5-2', 200],
    ['bytes=', 200],
    ['bytes=a-b', 200],
    ['lines=0-1', 200],
    ['bytes=0-1,x', 200]
  ])('answers %s with %i', async (range, status) => {
    const answer = await text({ range })
    expect([answer.status, answer.headers['content-range']]).toEqual([
      status,
      status === 416 ? 'bytes */20' : undefined
    ])
  })

  it('answers several ranges in the order asked, and ranges of an empty file', async () => {
    const { status, headers, body } = await text({ range: 'bytes=10-11,0-1' })
    const boundary = /^multipart\/byteranges; boundary=(.+)$/.exec(headers['content-type'])[1]
    const part = (span, bytes) =>
      `\r\n--${boundary}\r\ncontent-type: text/plain; charset=utf-8\r\ncontent-range: bytes ${span}/20\r\n\r\n${bytes}`
    expect([status, body.toString()]).toEqual([
      206,
      `${part('10-11', 'ab')}${part('0-1', '01')}\r\n--${boundary}--\r\n`
    ])
    expect(Number(headers['content-length'])).toBe(body.length)
    for (const [range, expected] of [
      ['bytes=0-', 416],
      ['bytes=-5', 200]
    ])
      expect((await fetchRaw(`/weft/${id}/empty`, { range })).status).toBe(expected)
  })

  it('weighs preconditions in the order of RFC 9110', async () => {
    const range = 'bytes=0-1'
    for (const [headers, status] of [
      [{ 'if-none-match': etag }, 304],
      [{ 'if-none-match': `"x", W/${etag}`, range }, 304],
      [{ 'if-none-match': '*' }, 304],
      [{ 'if-none-match': '"x"', 'if-modified-since': AFTER }, 200],
      [{ 'if-modified-since': MODIFIED }, 304],
      [{ 'if-modified-since': 'Tuesday, 03-Mar-20 10:00:00 GMT' }, 304],
      [{ 'if-modified-since': 'Tue Mar  3 10:00:00 2020' }, 304],
      [{ 'if-modified-since': BEFORE }, 200],
      [{ 'if-modified-since': '2030' }, 200],
      [{ 'if-match': etag, 'if-unmodified-since': BEFORE }, 200],
      [{ 'if-match': '*' }, 200],
      [{ 'if-match': `W/${etag}` }, 412],
      [{ 'if-match': '"x"', 'if-none-match': etag }, 412],
      [{ 'if-unmodified-since': BEFORE }, 412],
      [{ 'if-unmodified-since': MODIFIED }, 200],
      [{ 'if-range': etag, range }, 206],
      [{ 'if-range': MODIFIED, range }, 206],
      [{ 'if-range': `W/${etag}`, range }, 200],
      [{ 'if-range': AFTER, range }, 200]
    ]) {
      for (const method of status === 206 ? ['GET'] : ['GET', 'HEAD'])
        expect((await text(headers, method)).status, JSON.stringify(headers)).toBe(status)
    }
  })

  it('lists folders with every name escaped and reachable, and follows no link', async () => {
    expect(await fetchRaw(`/weft/${id}`)).toMatchObject({ status: 301, headers: { location: `./${id}/` } })
    const top = (await fetchRaw(`/weft/${id}/`)).body.toString()
    const inner = (await fetchRaw(`/weft/${id}/a%20folder/`)).body.toString()

    expect(top).toContain('<a href="./caf%e9">caf\\xe9</a>')
    expect(top).not.toContain(id)
    expect(inner).toContain('&#60;img src=x&#62;&#34;\\x0d\\x0aü.svg')
    expect(inner).not.toContain('<img')
    expect((await fetchRaw(`/weft/${id}/caf%e9`)).body.toString()).toBe('latin')
    const svg = await fetchRaw(`/weft/${id}/a%20folder/${/href="\.\/(%3c[^"]+)"/.exec(inner)[1]}`)
    expect([svg.body.toString(), svg.headers['content-security-policy']]).toEqual([
      '<svg/>',
      expect.stringMatching(/^sandbox allow-downloads; default-src 'none'/)
    ])
    for (const path of ['link', 'link/x', '../..', '%2e%2e/x', 'nothing', '%zz'])
      expect((await fetchRaw(`/weft/${id}/${path}`)).status).toBe(404)
  })

  it('names what is wrong with a request, and logs no ID', async () => {
    expect((await fetchRaw(`/weft/${id.slice(0, -1)}`)).status).toBe(400)
    expect((await fetchRaw(`/weft/${formatContentId(contentIdOf(sampleBytes(1)))}`)).status).toBe(404)
    expect((await fetchRaw('/api/v1/status')).status).toBe(404)
    expect((await text({}, 'POST')).status).toBe(405)
    expect((await text({ host: 'rebound.example' })).status).toBe(403)
    expect(swarm.logs.flat().filter(line => line.includes(id.slice(10, 40)))).toEqual([])
  })

  it('takes a target in absolute form, whose host counts and not the header', async () => {
    const path = `/weft/${id}/notes.txt`
    expect((await fetchRaw(gateway + path, { host: 'other.example' })).body.toString()).toBe(TEXT)
    expect((await fetchRaw(`${gateway.toUpperCase()}${path}?download`)).headers['content-disposition']).toMatch(
      /^attachment/
    )
    expect((await fetchRaw(`http://other.example${path}`)).status).toBe(403)
    for (const target of [gateway, `${gateway}?x`, '*']) expect((await fetchRaw(target)).status).toBe(404)
  })

  it('answers whatever the query says', async () => {
    const long = [254, 255].map(length => encodeURIComponent(`${'x'.repeat(length)}🧵.txt`))
    const values = [
      '',
      '%',
      '%zz',
      '%00',
      '%0d%0a',
      '%ff',
      '%ed%a0%80',
      '%7f%c2%85',
      '%22%5c',
      '%e2%80%ae',
      '..%2f',
      '.',
      'a.__proto__',
      'a.constructor',
      '%2541',
      '-1',
      '1e999',
      'NaN',
      '1.5',
      '9'.repeat(400),
      ...long
    ]
    for (const value of values) {
      for (const target of [`empty?filename=${value}&download=${value}&${value}`, `?page=${value}`]) {
        expect((await fetchRaw(`/weft/${id}/${target}`)).status, target).toBe(200)
      }
    }
  })

  it('cuts the connection, and sends no wrong byte, when the data cannot be verified', async () => {
    for (const holder of [1, 2, 3]) await swarm.fault(holder, 'pollute-once')
    await swarm.stop(0, 1)
    const { status, body, complete } = await fetchRaw(`/weft/${id}/film.mp4`)
    expect(status === 502 || !complete).toBe(true)
    expect(status === 502 || body.equals(film.subarray(0, body.length))).toBe(true)
  })
})
