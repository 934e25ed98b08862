/** The ways in which a devnet peer can be made to misbehave. */
export const FAULTS = {
  none: 'behaves again',
  pollute: 'alters every fragment, proof and repair stream that it sends',
  'pollute-once': 'alters one byte of one segment per read',
  'pollute-repair': 'passes audits and reads, and alters only repair streams',
  collude: 'serves, with the other colluders, one consistent encoding of other data',
  replay: "serves an older generation, or another slot's share, as its own",
  drop: 'discards its shares and claims to have them',
  hang: 'accepts requests and never answers',
  slow: 'answers at 100 KB/s',
  slander: 'reports honest peers'
}

export type FaultKind = keyof typeof FAULTS

export function isFaultKind(text: string): text is FaultKind {
  return Object.hasOwn(FAULTS, text)
}
