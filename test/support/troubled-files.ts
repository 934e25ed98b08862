import { localFiles } from '../../node/files/user-files.ts'

/** This machine's files with mounts, failures and other writers added, for a peer's option `userFiles`. */
export class TroubledFiles {
  /** Folders that count as other file systems. */
  mounts = new Set<string>()
  #troubles = new Map()

  /** `call` is one of `UserFiles`, or `read`, which stands for each reading of content once it is done. */
  before(location, call, act) {
    this.#troubles.set(location, { call, act })
  }

  /** A `read` fails only beyond the start of the file. */
  fail(location, call, code) {
    this.before(location, call, position => {
      if (position !== 0) throw Object.assign(new Error(code), { code })
    })
  }

  whileRead(location, write) {
    this.before(location, 'read', write)
  }

  mend(location) {
    this.#troubles.delete(location)
  }

  #meet(location, call, position?) {
    const trouble = this.#troubles.get(location)
    if (trouble?.call === call) trouble.act(position)
  }

  #onItsDisk(location, facts) {
    const depth = [...this.mounts].filter(mount => `${location}/`.startsWith(`${mount}/`)).length
    return { ...facts, dev: facts.dev + BigInt(depth) }
  }

  userFiles = signal => {
    const real = localFiles(signal)
    const troubled =
      call =>
      async (location, ...rest) => {
        this.#meet(location, call)
        return await real[call](location, ...rest)
      }
    return {
      ...real,
      namesIn: troubled('namesIn'),
      targetOf: troubled('targetOf'),
      facts: async location => this.#onItsDisk(location, await real.facts(location)),
      inspect: async location => {
        const found = await troubled('inspect')(location)
        return { ...found, facts: this.#onItsDisk(location, found.facts) }
      },
      startOf: async (location, ...rest) => {
        this.#meet(location, 'open')
        this.#meet(location, 'read')
        return await real.startOf(location, ...rest)
      },
      open: async (location, options) => {
        const file = await troubled('open')(location, options)
        const read = async (position, length) => {
          const bytes = await file.read(position, length)
          this.#meet(location, 'read', position)
          return bytes
        }
        return { ...file, read }
      }
    }
  }
}
