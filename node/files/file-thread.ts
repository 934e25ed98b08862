// Looks at many small files from a thread of its own. Node's pool takes one call at a time, and handing it over costs
// more than the call. The thread deals only with what is plain: for anything else it has no answer, and the caller
// goes the careful way, which also finds the right words for an error.
import type * as Fs from 'node:fs'
import { Worker, type MessagePort } from 'node:worker_threads'
import { hasEscapedBytes } from '../../protocols/format/names.ts'
import { ignore } from '../base/environment.ts'

const FACTS = ['mode', 'size', 'mtimeNs', 'ctimeNs', 'ino', 'dev', 'nlink', 'uid', 'gid'] as const
/** Starting the thread costs about as much as this many calls save. */
const CALLS_BEFORE_START = 500

export type FileFacts = Pick<Fs.BigIntStats, (typeof FACTS)[number]>

/** For the facts of what is at a path, for the names in a folder, or for the content of a file of this size. */
type Question = [path: string, wanted?: 'names' | number]

/** Each question has a row of `facts`, which is all zeros if it has none. A file has its size in `content`. */
interface Answers {
  facts: BigInt64Array<ArrayBuffer>
  content: Uint8Array<ArrayBuffer>
  /** By row. */
  names: Map<number, string[]>
}

interface Answer {
  facts?: FileFacts
  content?: Uint8Array
  names?: string[]
}

type Asked = [Question, (answer?: Answer) => void]

/** The thread's whole program. It is sent as text, so it can use nothing but its arguments. */
function answerQuestions(fs: typeof Fs, port: MessagePort, factNames: typeof FACTS): void {
  /** The facts are taken last, so that they show any write until then. */
  function read(path: string, into: Uint8Array): Fs.BigIntStats | undefined {
    const descriptor = fs.openSync(path, fs.constants.O_RDONLY | fs.constants.O_NONBLOCK | fs.constants.O_NOFOLLOW)
    try {
      // Files in /proc and the like are longer than they claim.
      const length = fs.readvSync(descriptor, [into, new Uint8Array(1)], 0)
      return length === into.length ? fs.fstatSync(descriptor, { bigint: true }) : undefined
    } finally {
      fs.closeSync(descriptor)
    }
  }

  port.on('message', (questions: Question[]) => {
    const facts = new BigInt64Array(questions.length * factNames.length)
    const content = new Uint8Array(questions.reduce((sum, [, size]) => sum + (typeof size === 'number' ? size : 0), 0))
    const names = new Map<number, string[]>()
    let at = 0
    for (const [row, [path, wanted]] of questions.entries()) {
      try {
        if (wanted === 'names') {
          names.set(row, fs.readdirSync(path))
          continue
        }
        const stats =
          wanted === undefined ? fs.lstatSync(path, { bigint: true }) : read(path, content.subarray(at, (at += wanted)))
        if (stats !== undefined) factNames.forEach((name, i) => (facts[row * factNames.length + i] = stats[name]))
      } catch {
        // The caller will meet the error itself.
      }
    }
    port.postMessage({ facts, content, names }, [facts.buffer, content.buffer])
  })
}

function factsIn(all: BigInt64Array, row: number): FileFacts | undefined {
  let at = row * FACTS.length
  if (all[at] === 0n) return undefined
  const next = (): bigint => all[at++]
  return {
    mode: next(),
    size: next(),
    mtimeNs: next(),
    ctimeNs: next(),
    ino: next(),
    dev: next(),
    nlink: next(),
    uid: next(),
    gid: next()
  }
}

export class FileThread {
  #worker?: Worker
  #isClosed = false
  #calls = 0
  #unsent: Asked[] = []
  readonly #sent: Asked[][] = []

  async lstat(location: string): Promise<FileFacts | undefined> {
    return (await this.#ask(location))?.facts
  }

  /** As `namesIn` gives them. A name that is not UTF-8 comes with a replacement character, and so is not plain. */
  async namesIn(folder: string): Promise<string[] | undefined> {
    const names = (await this.#ask(folder, 'names'))?.names
    return names === undefined || names.some(name => name.includes('\ufffd')) ? undefined : [...new Set(names)]
  }

  /** The content, if the file is in every way as `listed` once it has been read. */
  async read(location: string, listed: FileFacts): Promise<Uint8Array | undefined> {
    const { facts, content } = (await this.#ask(location, Number(listed.size))) ?? {}
    return FACTS.every(name => facts?.[name] === listed[name]) ? content : undefined
  }

  close(): void {
    this.#isClosed = true
    this.#worker?.terminate().catch(ignore)
    for (const [, resolve] of [...this.#sent.splice(0).flat(), ...this.#unsent.splice(0)]) resolve()
  }

  #ask(location: string, wanted?: Question[1]): Promise<Answer | undefined> | undefined {
    if (this.#isClosed || ++this.#calls <= CALLS_BEFORE_START || hasEscapedBytes(location)) return undefined
    if (this.#unsent.length === 0) process.nextTick(() => this.#send())
    return new Promise(resolve => this.#unsent.push([[location, wanted], resolve]))
  }

  #send(): void {
    if (this.#isClosed) return
    const batch = this.#unsent.splice(0)
    this.#sent.push(batch)
    try {
      ;(this.#worker ??= this.#start()).postMessage(batch.map(([question]) => question))
    } catch {
      this.close()
    }
  }

  #start(): Worker {
    const parts = `require('node:fs'), require('node:worker_threads').parentPort, ${JSON.stringify(FACTS)}`
    return new Worker(`(${answerQuestions.toString()})(${parts})`, { eval: true, execArgv: [], env: {} })
      .on('message', (answers: Answers) => this.#take(answers))
      .on('error', () => this.close())
  }

  #take({ facts, content, names }: Answers): void {
    let at = 0
    for (const [row, [[, wanted], resolve]] of (this.#sent.shift() ?? []).entries()) {
      const own = typeof wanted === 'number' ? content.subarray(at, (at += wanted)) : undefined
      resolve({ facts: factsIn(facts, row), content: own, names: names.get(row) })
    }
  }
}
