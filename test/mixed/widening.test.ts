import { it, onTestFinished } from 'vitest'
import { needs } from '../support/needs.ts'
import { until } from '../support/swarm.ts'
import { MixedSwarm } from './mixed-swarm.ts'

it('the first release holds a wider copy, and still reads the first one', needs('git', 'tar'), async () => {
  const swarm = new MixedSwarm()
  onTestFinished(() => swarm.close())
  await swarm.join('new-founder')
  const object = await swarm.put('new-founder', 300_000)
  await swarm.join('old-a new-b')
  await swarm.json('new-founder', ['repair'])
  await until(async () => (await swarm.json('new-founder', ['ls'])).objects[0].code.n === 3)
  await swarm.expectToRead('old-a', object)

  // Two of its three slots are needed, so one comes from the old peer.
  await swarm.off('new-founder')
  await swarm.expectToRead('new-b', object)
})
