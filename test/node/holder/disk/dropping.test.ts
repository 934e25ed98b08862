import { expect, it } from 'vitest'
import { withKeepers } from '../../../../protocols/format/manifest.ts'
import { fileOf, freshKey, holdingsOf, OWNER, ownerAndHolder, storeObject } from './lone-holder.ts'

it('drops no share on the word of a manifest that is being replaced', async () => {
  const swarm = await ownerAndHolder()
  const object = await storeObject(swarm)
  const holdings = holdingsOf(swarm)
  const [info] = holdings.sharesOf(object.key)
  const newer = withKeepers(object.manifest, [freshKey()], swarm.peer(OWNER).parts.context.keys.member)

  const [, dropped] = await Promise.all([holdings.learn(newer), holdings.binIfCurrent(info, object.manifest)])
  expect(dropped).toBe(false)
  expect(fileOf(swarm, object)).toBeDefined()

  expect(await holdings.binIfCurrent(info, newer)).toBe(true)
  expect(fileOf(swarm, object)).toBeUndefined()
})

it('keeps no manifest for a share that has gone while the manifest was on its way', async () => {
  const swarm = await ownerAndHolder()
  const object = await storeObject(swarm)
  const { store } = holdingsOf(swarm)
  await store.remove(store.all()[0])
  await store.writeManifest(object.manifest)

  expect(store.usedBytes()).toBe(0)
})
