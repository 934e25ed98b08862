import { win32 } from 'node:path'
import { nameToBytes } from '../../protocols/format/names.ts'

/**
 * A path as the file system must be given it. Names are bytes everywhere but on Windows, where a path
 * of over 260 characters needs a prefix that Node 20 does not add to bytes.
 */
export function systemPath(path: string, platform: NodeJS.Platform = process.platform): Buffer | string {
  return platform === 'win32' ? win32.toNamespacedPath(path) : nameToBytes(path)
}

/** Where an entry of the tree at `top` lies. Nothing is normalised, since `..` after a link is not its parent. */
export function locationOf(top: string, path: string): string {
  return path === '' ? top : `${top.replace(/\/+$/, '')}/${path}`
}

export function childPath(parent: string, name: string): string {
  return parent === '' ? name : `${parent}/${name}`
}
