import { promises, readFileSync } from 'node:fs'

/**
 * Node 20 opens all the modules that it knows of at once, and libp2p has enough of them to pass a limit of 256 open
 * files. This has its loader read one at a time. Only for processes that are Weft's own, before they import a peer.
 */
export function loadModulesInTurn(): void {
  const { readFile } = promises
  const isModule = (path: unknown): path is URL => path instanceof URL && /\.[cm]?js$/.test(path.pathname)
  promises.readFile = (async (...args: Parameters<typeof readFile>) => {
    const [path, options] = args
    return isModule(path) && options === undefined ? readFileSync(path) : await readFile(...args)
  }) as typeof readFile
}
