import { cpSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest'
import { orderFault } from '../../node/devnet/fault-orders.ts'
import { startDevnet, weftJson } from '../support/cli.ts'
import { digest, MiB, sampleBytes, scratch } from '../support/data.ts'
import { needs } from '../support/needs.ts'
import { CHROMIUM, clientOf, drop, launchBrowser, openTab } from './browser.ts'

describe('the dashboard of a steward among 7 processes', needs(CHROMIUM), () => {
  const bytes = sampleBytes(3 * MiB)
  let devnet, browser, owner, link, tab, page

  const headline = async (on = page) => await on.getByRole('heading', { level: 1 }).textContent()
  const button = (name, within = page) => within.getByRole('button', { name, exact: true })
  const row = name => page.locator('.object').filter({ hasText: name })
  const health = async name => await row(name).locator('.health > span').textContent()
  const stored = async name => (await owner.list()).find(object => object.name === name)
  const focused = async () =>
    await page.evaluate(() => document.activeElement.getAttribute('aria-label') ?? document.activeElement.textContent)
  const overflow = async () =>
    await page.evaluate(() => document.documentElement.scrollWidth - document.documentElement.clientWidth)

  async function tabTo(label) {
    for (let presses = 0; !(await focused()).startsWith(label); presses++) {
      expect(presses, `Tab never reached "${label}"`).toBeLessThan(60)
      await page.keyboard.press('Tab')
    }
  }

  async function anotherTab() {
    const other = await openTab(browser)
    onTestFinished(async () => {
      await other.page.context().close()
    })
    return other.page
  }

  beforeAll(async () => {
    browser = await launchBrowser()
    devnet = await startDevnet(7)
    owner = await clientOf(devnet.repo(0))
    link = (await weftJson(devnet.repo(0), ['ui', '--no-open'])).url
    tab = await openTab(browser)
    page = tab.page
  })
  afterAll(async () => {
    await Promise.all([browser?.close(), devnet?.close()])
  })

  it('opens by a link that works once, and leaves no ticket behind', async () => {
    await page.goto(link)
    await expect.poll(headline).toBe('Nothing stored yet.')
    const { entries } = await (await page.context().newCDPSession(page)).send('Page.getNavigationHistory')
    expect(entries.filter(({ url }) => url.includes('#'))).toEqual([])
    await page.reload()
    await expect.poll(headline).toBe('Nothing stored yet.')

    const late = await anotherTab()
    await late.goto(link)
    await expect.poll(() => headline(late)).toBe('This link has expired.')
    await late.goto(await owner.dashboardLink())
    await late.getByText('Nothing stored yet.').waitFor()
  })

  it('stores a dropped file', async () => {
    const path = join(scratch(), 'harvest.bin')
    writeFileSync(path, bytes)
    await drop(page, path)

    await expect.poll(() => health('harvest.bin')).toBe('Safe')
    expect(await headline()).toBe('Your files are safe.')
    expect(await page.locator('main').textContent()).not.toMatch(/slot/i)
  })

  it('shows a peer turn suspect, says why, and pardons it', async () => {
    // The liar holds nothing of the steward's, who therefore has only another member's word.
    const liar = devnet.others((await stored('harvest.bin')).slots.map(({ peer }) => peer))[1]
    const witness = await clientOf(devnet.repo(devnet.others([liar])[1]))
    const { id } = await witness.put(sampleBytes(1000), { n: 7, k: 3 })
    await orderFault(devnet.dir, devnet.index(liar), 'pollute')
    await witness.audit(id)

    const member = page.locator('.member').filter({ hasText: liar.slice(-6) })
    await expect.poll(() => member.textContent()).toMatch(/Suspect.*Reported by 1 member, last for a false proof/)
    await orderFault(devnet.dir, devnet.index(liar), 'none')
    await member.getByRole('button', { name: 'Pardon' }).click()
    await expect.poll(() => member.textContent()).toBe(`${liar.slice(-6)}online`)
  })

  it('shows a slot break and heal, by keyboard alone, and keeps the focus meanwhile', async () => {
    await tabTo('harvest.bin')
    await page.keyboard.press('Enter')
    await button('Copy ID').waitFor()
    await tabTo('Copy ID')
    await page.keyboard.press('Space')
    const {
      id,
      slots: [, { peer }]
    } = await stored('harvest.bin')
    await expect.poll(() => page.evaluate(() => navigator.clipboard.readText())).toBe(id)

    await devnet.kill(peer)
    await expect.poll(() => health('harvest.bin')).toBe('Needs repair')
    await row('harvest.bin').getByText('Slot 1: offline').waitFor()
    expect(await headline()).toBe('Your files are safe, with less to spare.')
    expect(await focused()).toBe('Copy ID')
    expect(await page.evaluate(() => getComputedStyle(document.activeElement).outlineStyle)).toBe('solid')

    await tabTo('Check')
    await page.keyboard.press('Enter')
    await page.getByText('4 of 5 pieces passed the check.').waitFor()
    await tabTo('Repair now')
    await page.keyboard.press('Enter')
    await expect.poll(() => health('harvest.bin')).toBe('Safe')
    expect(await headline()).toBe('Your files are safe.')
    await page.getByRole('region', { name: 'Activity' }).getByText('Rebuilt a piece of “harvest.bin”').waitFor()
    expect(await focused()).toBe('Stored files')
  })

  it('downloads the same bytes', async () => {
    await tabTo('Download harvest.bin')
    const [download] = await Promise.all([page.waitForEvent('download'), page.keyboard.press('Enter')])
    expect(download.suggestedFilename()).toBe('harvest.bin')
    expect(digest(readFileSync(await download.path()))).toBe(digest(bytes))
  })

  it('stores a folder, dropped or picked, without the repo in it', async () => {
    // "a.txt" sorts between "a" and "a/b", and the last two sort the other way round in UTF-16.
    const files = ['a.txt', 'a/b', 'ｚ', '🧵']
    const [dropped, picked] = ['dropped', 'picked'].map(name => join(scratch(), name))
    for (const folder of [dropped, picked]) {
      mkdirSync(join(folder, 'a'), { recursive: true })
      for (const [i, name] of files.entries()) writeFileSync(join(folder, name), 'x'.repeat(i))
      for (const part of ['identity', 'recovery.key']) cpSync(join(devnet.repo(0), part), join(folder, 'a/weft', part))
    }
    await drop(page, dropped)
    const [chooser] = await Promise.all([page.waitForEvent('filechooser'), button('Store a folder').click()])
    await chooser.setFiles(picked)

    for (const name of ['dropped', 'picked']) {
      await page.getByText(`Left out “${name}/a/weft”: it is a Weft repo`).first().waitFor()
      await row(name).waitFor()
      const entries = await owner.entries((await stored(name)).id, { recursive: true })
      expect(entries.filter(({ type }) => type === 'file').map(({ path, size }) => [path, size])).toEqual(
        files.map((name, i) => [name, i])
      )
    }
  })

  it('says why an upload was refused', async () => {
    await page.locator('#pick-files').evaluate((input, size) => {
      const transfer = new DataTransfer()
      transfer.items.add(new File([new Uint8Array(size)], 'n'.repeat(300)))
      input.files = transfer.files
      input.dispatchEvent(new Event('change'))
    }, 40 * MiB)
    await page.getByRole('list', { name: 'Uploads' }).getByText('cannot be a name').waitFor()
  })

  it('keeps hostile names as text, and fits 360 px', async () => {
    await owner.put(sampleBytes(10), { name: `<img src=x onerror=alert(1)>\u202egpj\n\udcff${'W'.repeat(150)}` })
    expect(await row('<img').locator('.name').textContent()).toBe(
      `<img src=x onerror=alert(1)>\\xe2\\x80\\xaegpj\\x0a\\xff${'W'.repeat(150)}`
    )
    await row('<img').locator('.opener').click()

    await page.setViewportSize({ width: 360, height: 740 })
    await page.keyboard.press('Escape')
    expect(await overflow()).toBe(0)
    await button('Remove…', row('<img')).click()
    expect(await page.getByRole('dialog').evaluate(dialog => dialog.scrollWidth - dialog.clientWidth)).toBe(0)
    expect(await page.locator('img:not(.brand img)').count()).toBe(0)
    await page.setViewportSize({ width: 1280, height: 900 })
  })

  it('removes only after a confirmation', async () => {
    expect(await focused()).toBe('Keep it')
    await page.keyboard.press('Escape')
    await expect.poll(focused).toBe('Remove…')
    expect(await owner.list()).toHaveLength(4)

    await page.keyboard.press('Enter')
    await button('Put in the bin').click()
    await row('<img').waitFor({ state: 'detached' })
    expect(await owner.list()).toHaveLength(3)
  })

  it('lets only a steward invite', async () => {
    await button('Invite…').click()
    await page.getByRole('button', { name: 'As a member' }).click()
    expect(await page.getByLabel('The text to send').inputValue()).toMatch(/^weft join \S{100,}$/)
    await button('Done').click()

    const other = await anotherTab()
    const { peer } = (await owner.peers()).find(({ online }) => online)
    await other.goto(await (await clientOf(devnet.repo(peer))).dashboardLink())
    await other.getByRole('heading', { name: 'Members' }).waitFor()
    expect(await button('Invite…', other).count()).toBe(0)
  })

  it('names the command that invites, once the recovery key has been saved', async () => {
    const other = await anotherTab()
    const json = { error: { code: 'bad-key', message: 'Give your recovery sheet with --key FILE.' } }
    await other.route('**/api/v1/swarm/invite', route => route.fulfill({ status: 400, json }))
    await other.goto(await owner.dashboardLink())
    await button('Invite…', other).click()
    await other.getByRole('button', { name: 'As a member' }).click()
    await other.getByText('weft swarm invite --expires 7d').waitFor()
  })

  it('pages and filters a listing of 5,000 objects', async () => {
    const model = await stored('harvest.bin')
    const objects = Array.from({ length: 5000 }, (_, i) => ({
      ...model,
      id: `weft1x${i}`,
      name: `photo-${i}.jpg`,
      health: i === 7 ? 'degraded' : 'healthy'
    }))
    const other = await anotherTab()
    await other.route('**/api/v1/objects', route => route.fulfill({ json: { objects } }))
    await other.goto(await owner.dashboardLink())
    const names = async () => await other.locator('.object .name').allTextContents()

    await button('Older', other).click()
    await other.getByText('21–40 of 5,000').waitFor()
    expect(await names()).toHaveLength(20)
    await other.getByRole('searchbox').pressSequentially('O-1234')
    await expect.poll(names).toEqual(['photo-1234.jpg'])
    await other.getByRole('searchbox').clear()
    await button('Needs repair (1)', other).click()
    await expect.poll(names).toEqual(['photo-7.jpg'])
  })

  it('says when the peer has stopped, and when it has restarted', async () => {
    await devnet.kill(0)
    await expect.poll(headline).toBe('Your peer has stopped.')
    expect(await button('Store files').isDisabled()).toBe(true)
    await devnet.restart(0)
    await expect.poll(headline).toBe('Your peer has restarted.')
  })

  it('has asked for nothing beyond 127.0.0.1, and met no error', () => {
    expect(new Set(tab.requested.map(url => new URL(url).hostname))).toEqual(new Set(['127.0.0.1']))
    expect(tab.errors).toEqual([])
  })
})
