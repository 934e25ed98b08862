import type { Cancellable, Download, GetOptions, PutOptions, PutResult, Source } from './content.ts'
import type { PeerEvent } from './events.ts'
import type { PlainMethods } from './operations.ts'

/** The operations that carry a stream, and so have routes of their own. */
export interface StreamingMethods {
  /** Resolves only when every slot is on its holder's disk. */
  put: (content: Uint8Array | AsyncIterable<Uint8Array> | Source, options?: PutOptions) => Promise<PutResult>
  /** `reference` is `ID[/PATH]`, `LINK[/PATH]`, `VAULT:[PATH]` or a gateway's URL. */
  get: (reference: string, options?: GetOptions) => Promise<Download>
  /** What happens from this call on, or with `recent` from a little earlier. It ends when `signal` aborts or the peer stops. */
  events: (options?: Cancellable & { recent?: boolean }) => AsyncIterable<PeerEvent>
}

/** What a peer can be asked, in this process or through its control API. Every failure is a `WeftError`. */
export interface Weft extends StreamingMethods, PlainMethods {}

/** For a class that takes its plain methods from the declarations: it passes them to `super`. */
export const WithPlainMethods = class {
  constructor(methods: PlainMethods) {
    Object.assign(this, methods)
  }
} as new (methods: PlainMethods) => PlainMethods
