// Looks at many small files from a thread of its own. Node's pool takes one call at a time, and handing it over costs
// more than the call. The thread deals only with what is plain: for anything else it has no answer, and the caller
// goes the careful way, which also finds the right words for an error.
import type * as Fs from 'node:fs'
import { Worker, type MessagePort } from 'node:worker_threads'
import { ignore } from '../base/environment.ts'
import { systemPath } from './system-path.ts'

const FACTS = ['mode', 'size', 'mtimeNs', 'ctimeNs', 'ino', 'dev', 'nlink', 'uid', 'gid'] as const
/** Starting the thread costs about as much as this many calls save. */
const CALLS_BEFORE_START = 500

export type FileFacts = Pick<Fs.BigIntStats, (typeof FACTS)[number]>

/** A path, in Latin-1 if it is bytes. With a size, it asks for the file's content too. */
type Question = [path: string, size?: number]

/** Each question has a row of `facts`, which is all zeros if it has no answer, and its size in `content`. */
interface Answers {
  facts: BigInt64Array<ArrayBuffer>
  content: Uint8Array<ArrayBuffer>
}

interface Answer {
  facts: FileFacts
  content: Uint8Array
}

type Asked = [Question, (answer?: Answer) => void]

/** The thread's whole program. It is sent as text, so it can use nothing but its arguments. */
function answerQuestions(fs: typeof Fs, port: MessagePort, names: typeof FACTS): void {
  const pathOf = (text: string): Fs.PathLike => (process.platform === 'win32' ? text : Buffer.from(text, 'latin1'))

  /** The facts are taken last, so that they show any write until then. */
  function read(path: Fs.PathLike, into: Uint8Array): Fs.BigIntStats | undefined {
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
    const facts = new BigInt64Array(questions.length * names.length)
    const content = new Uint8Array(questions.reduce((sum, [, size = 0]) => sum + size, 0))
    let at = 0
    for (const [row, [text, size]] of questions.entries()) {
      const into = content.subarray(at, (at += size ?? 0))
      try {
        const stats = size === undefined ? fs.lstatSync(pathOf(text), { bigint: true }) : read(pathOf(text), into)
        if (stats !== undefined)
          facts.set(
            names.map(name => stats[name]),
            row * names.length
          )
      } catch {
        // The caller will meet the error itself.
      }
    }
    port.postMessage({ facts, content }, [facts.buffer, content.buffer])
  })
}

function factsIn(all: BigInt64Array, row: number): FileFacts {
  const [mode, size, mtimeNs, ctimeNs, ino, dev, nlink, uid, gid] = all.subarray(row * FACTS.length)
  return { mode, size, mtimeNs, ctimeNs, ino, dev, nlink, uid, gid }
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

  /** The content, if the file is in every way as `listed` once it has been read. */
  async read(location: string, listed: FileFacts): Promise<Uint8Array | undefined> {
    const answer = await this.#ask(location, Number(listed.size))
    return answer !== undefined && FACTS.every(name => answer.facts[name] === listed[name]) ? answer.content : undefined
  }

  close(): void {
    this.#isClosed = true
    this.#worker?.terminate().catch(ignore)
    for (const [, resolve] of [...this.#sent.splice(0).flat(), ...this.#unsent.splice(0)]) resolve()
  }

  #ask(location: string, size?: number): Promise<Answer | undefined> | undefined {
    if (this.#isClosed || ++this.#calls <= CALLS_BEFORE_START) return undefined
    if (this.#unsent.length === 0) process.nextTick(() => this.#send())
    return new Promise(resolve => this.#unsent.push([[systemPath(location).toString('latin1'), size], resolve]))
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

  #take({ facts, content }: Answers): void {
    let at = 0
    for (const [row, [[, size = 0], resolve]] of (this.#sent.shift() ?? []).entries()) {
      const answer = { facts: factsIn(facts, row), content: content.subarray(at, (at += size)) }
      resolve(answer.facts.mode === 0n ? undefined : answer)
    }
  }
}
