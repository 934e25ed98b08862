import { createRepo, foundingInvite } from '../../node/repo/create.ts'
import { repoPaths } from '../../node/repo/paths.ts'
import { systemRandom } from '../../protocols/coding/random.ts'

/** The repo of a swarm's only member, whose peer has never run. */
export async function makeRepo(folder: string) {
  const key = systemRandom(32)
  const settings = { listen: ['/ip4/127.0.0.1/tcp/0'] }
  await createRepo(repoPaths(folder), foundingInvite('test', key, systemRandom), key, settings, systemRandom)
  return folder
}
