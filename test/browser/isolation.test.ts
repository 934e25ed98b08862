import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import { createServer } from 'node:http'
import { afterAll, beforeAll, beforeEach, describe, expect, it } from 'vitest'
import { repoPaths } from '../../node/repo/paths.ts'
import { startDevnet } from '../support/cli.ts'
import { needs } from '../support/needs.ts'
import { CHROMIUM, clientOf, launchBrowser, openTab } from './browser.ts'

const PICTURE = '<svg xmlns="http://www.w3.org/2000/svg" width="9" height="9"/>'

describe('pages that are not the dashboard', needs(CHROMIUM), () => {
  let devnet, browser, peer, api, gateway, secret, listener, elsewhere, tab, page
  let heard: Array<{ url: string; headers: object }>

  /** Marks the document, then tries the test's listener, the API, the dashboard and another object. */
  const script = () => `
    document.documentElement.setAttribute('data-ran', 'yes')
    for (const url of ['${elsewhere}/script', '${api}/health', '${api}/', '${secret}']) fetch(url, { mode: 'no-cors' }).catch(() => {})`

  const html = () => `<!doctype html><meta name="referrer" content="unsafe-url"><script>${script()}</script>
    <a href="${elsewhere}/link" referrerpolicy="unsafe-url">a link</a>
    <link rel="stylesheet" href="${elsewhere}/style"><img src="${elsewhere}/image" onerror="${script()}"><img src="${secret}">
    <iframe src="${api}/"></iframe><iframe src="${secret}"></iframe><object data="${secret}"></object>
    <form action="${elsewhere}/form" method="post"><button>send</button></form>`

  const svg = () => `<svg xmlns="http://www.w3.org/2000/svg" onload="${script()}"><script>${script()}</script>
    <image href="${elsewhere}/image" width="9" height="9"/><image href="${secret}" width="9" height="9"/>
    <foreignObject y="50" width="99" height="99"><meta xmlns="http://www.w3.org/1999/xhtml" name="referrer" content="unsafe-url"/>
    <iframe xmlns="http://www.w3.org/1999/xhtml" src="${api}/"/></foreignObject>
    <a href="${elsewhere}/link" referrerpolicy="unsafe-url"><text x="10" y="30">a link</text></a></svg>`

  const ran = async () => (await page.locator(':root').getAttribute('data-ran')) === 'yes'

  beforeAll(async () => {
    browser = await launchBrowser()
    devnet = await startDevnet(1)
    peer = await clientOf(devnet.repo(0))
    ;({ api, gateway } = await peer.status())
    secret = `${gateway}/weft/${(await peer.put(Buffer.from(PICTURE), { name: 'secret.svg' })).id}`
    listener = createServer(({ url, headers }, response) => {
      heard.push({ url, headers })
      response
        .setHeader('content-type', url === '/copy.svg' ? 'image/svg+xml' : 'text/html')
        .end({ '/copy.html': html(), '/copy.svg': svg() }[url] ?? '<p>elsewhere')
    })
    await once(listener.listen(0, '127.0.0.1'), 'listening')
    elsewhere = `http://127.0.0.1:${listener.address().port}`
  })
  beforeEach(async () => {
    heard = []
    tab = await openTab(browser)
    page = tab.page
    return async () => {
      await page.context().close()
    }
  })
  afterAll(async () => {
    listener?.close().closeAllConnections()
    await Promise.all([browser?.close(), devnet?.close()])
  })

  describe.each([
    ['html', html],
    ['svg', svg]
  ])('a stored %s file with a script', (extension, content) => {
    const store = async () => (await peer.put(Buffer.from(content()), { name: `page.${extension}` })).id

    it('does run when a plain server serves it', async () => {
      await page.goto(`${elsewhere}/copy.${extension}`)
      expect(await ran()).toBe(true)
      await expect.poll(() => heard.map(({ url }) => url)).toEqual(expect.arrayContaining(['/script', '/image']))
    })

    it('reaches nothing through the gateway', async () => {
      const url = `${gateway}/weft/${await store()}`
      await page.goto(url, { waitUntil: 'networkidle' })

      expect(await ran()).toBe(false)
      expect(await page.evaluate(() => window.origin)).toBe('null')
      expect(tab.answered).toEqual([url])
      expect(heard).toEqual([])
    })

    it('does not give its ID to a site that it links to', async () => {
      const id = await store()
      await page.goto(`${gateway}/weft/${id}`)
      await page.getByText('a link').click()
      await page.waitForURL(`${elsewhere}/link`)

      expect(JSON.stringify(heard)).not.toContain(id)
    })
  })

  it('a page from another local origin cannot call the control API, even with the token', async () => {
    const { token } = JSON.parse(readFileSync(repoPaths(devnet.repo(0)).running, 'utf8'))
    const link = await peer.dashboardLink()
    const { id } = await peer.put(Buffer.from('keep me'))
    await page.goto(elsewhere)
    const outcomes = await page.evaluate(
      async ({ api, token, id, ticket }) => {
        const headers = { authorization: `Bearer ${token}`, 'content-type': 'application/json' }
        const attempt = async (path, init) =>
          await fetch(api + path, { method: 'POST', headers, ...init }).then(
            async response => await response.text(),
            () => ''
          )
        return await Promise.all(
          ['cors', 'no-cors'].flatMap(mode => [
            attempt('/api/v1/objects', { mode, body: '{}' }),
            attempt('/api/v1/objects/remove', { mode, body: JSON.stringify({ id }) }),
            attempt('/session', { mode, body: JSON.stringify({ ticket }) })
          ])
        )
      },
      { api, token, id, ticket: new URL(link).hash.slice(1) }
    )

    expect(outcomes).toEqual(Array(6).fill(''))
    expect((await peer.list()).map(object => object.id)).toContain(id)
    await page.goto(link)
    await page.getByRole('heading', { name: 'Stored files' }).waitFor()
  })

  it('a page from another local origin cannot frame the dashboard', async () => {
    await page.goto(elsewhere)
    await page.setContent(`<iframe src="${await peer.dashboardLink()}"></iframe>`)
    expect(tab.requested.filter(url => url.startsWith(`${api}/ui/`))).toEqual([])
  })
})
