import { buildRelease, RELEASED } from './released.js'

/** Once, before any worker starts: two that built at the same time would spoil each other's folder. */
export function setup() {
  buildRelease(RELEASED)
}
