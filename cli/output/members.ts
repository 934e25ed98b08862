import type { Weft } from '../../node/contract/weft.ts'

/** Turns a peer ID or a member key into what a person knows it by. */
export type Namer = (id: string) => string

/** A name can hold no brackets, so no member can pass for me. */
export function label(name: string | null, id: string, isMine: boolean, mark: string = 'me'): string {
  return `${name ?? id}${isMine ? ` (${mark})` : ''}`
}

export async function namerFor(weft: Weft): Promise<Namer> {
  const [status, peers] = await Promise.all([weft.status(), weft.peers()])
  const all = [{ ...status, mine: true }, ...peers]
  return id => {
    const known = all.find(({ peer, member }) => peer === id || member === id)
    return label(known?.name ?? null, id, known?.mine === true)
  }
}
