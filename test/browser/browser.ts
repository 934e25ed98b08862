import { chromium, type Browser, type Page } from 'playwright-core'
import { runningPeer } from '../../node/peer/connect.ts'
import { repoPaths } from '../../node/repo/paths.ts'
import { findProgram } from '../support/needs.ts'

/** Only to catch a hang, as in the rest of the suite. */
const PATIENCE_MS = 60_000

const executablePath = process.env.CHROMIUM || findProgram('chromium') || findProgram('chromium-browser')

export const CHROMIUM = { name: 'Chromium (on the PATH, or named by CHROMIUM)', met: executablePath !== undefined }

/** It can resolve no name, so that neither it nor a page reaches beyond 127.0.0.1. */
export async function launchBrowser() {
  return await chromium.launch({
    executablePath,
    args: ['--disable-gpu', '--disable-quic', '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1']
  })
}

/** A tab in a fresh profile, with all that its pages ask for, all that is answered, and their errors. */
export async function openTab(browser: Browser, options = {}) {
  const context = await browser.newContext({
    viewport: { width: 1280, height: 900 },
    permissions: ['clipboard-read', 'clipboard-write'],
    ...options
  })
  context.setDefaultTimeout(PATIENCE_MS)
  const [requested, answered, errors]: string[][] = [[], [], []]
  context.on('request', request => requested.push(request.url()))
  context.on('response', response => answered.push(response.url()))
  context.on('weberror', error => errors.push(error.error().message))
  context.on('console', message => {
    if (message.text().includes('Content Security Policy')) errors.push(message.text())
  })
  return { page: await context.newPage(), requested, answered, errors }
}

export async function clientOf(repo) {
  return await runningPeer(repoPaths(repo))
}

/** Drops files and folders from the disk, as the desktop would. */
export async function drop(page: Page, ...files: string[]) {
  const devtools = await page.context().newCDPSession(page)
  for (const type of ['dragEnter', 'dragOver', 'drop'] as const) {
    await devtools.send('Input.dispatchDragEvent', {
      type,
      x: 200,
      y: 200,
      data: { items: [], files, dragOperationsMask: 1 }
    })
  }
  await devtools.detach()
}
