import { existsSync, readdirSync, statSync } from 'node:fs'
import { basename, dirname } from 'node:path'
import { overriding } from '../../../support/overriding.ts'

const systemError = code => Object.assign(new Error(code), { code })

/**
 * The real disk, except that a call fails with the code that `refuse(method, path, ...rest)` returns.
 * The path of a renaming is the new one, and that of a call on an open file is the one it was opened by.
 */
export const refusing = refuse => plain => {
  const checked = (base, method, describe) => [
    method,
    async (...args) => {
      const code = refuse(method, ...describe(args))
      if (code) throw systemError(code)
      return await base[method](...args)
    }
  ]
  const disk = Object.fromEntries(
    Object.keys(plain).map(method => checked(plain, method, args => (method === 'rename' ? args.toReversed() : args)))
  )
  return {
    ...disk,
    async open(path, ...rest) {
      const file = await disk.open(path, ...rest)
      const methods = ['read', 'writev', 'writeFile', 'sync', 'datasync']
      return overriding(file, Object.fromEntries(methods.map(name => checked(file, name, args => [path, ...args]))))
    }
  }
}

/** Like eCryptfs, whose names have 143 bytes at most. */
export const shortNames = most => refusing((_, path) => basename(path).length > most && 'ENAMETOOLONG')

/** Like FAT32, where the share folder takes only so many names. */
export const fewNames = most =>
  refusing((method, path) => {
    const isNewName = ['rename', 'mkdir'].includes(method) && !existsSync(path)
    const folder = method === 'mkdir' ? path.replace(/(\/shares)\/more\/.*/, '$1/more') : path
    const isInShares = basename(dirname(folder)) === 'shares' && !existsSync(folder)
    return isNewName && isInShares && readdirSync(dirname(folder)).length >= most && 'ENOSPC'
  })

/** Like SMB. */
export const noFolderSync = code =>
  refusing((method, path) => method === 'sync' && statSync(path, { throwIfNoEntry: false })?.isDirectory() && code)

/** Like FAT32, which writes up to its limit and refuses only the next write. */
export const smallFiles = most => plain => ({
  ...plain,
  async open(...args) {
    const file = await plain.open(...args)
    return overriding(file, {
      async writev(parts, position) {
        if (position >= most) throw systemError('EFBIG')
        return await file.writev([Buffer.concat(parts).subarray(0, most - position)], position)
      }
    })
  }
})
