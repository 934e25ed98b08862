// Alerts come when they should, and only then.
import { DAY_MS, MINUTE_MS } from '../../../node/base/units.ts'
import { largeChangesIn } from './rules.ts'
import { survey } from './surfaces.ts'

/** A weekly schedule, Weft's longest patience, and a day for the alert. No leap is so long as to pass for a wrong clock. */
const DAYS_OF_SILENCE = [12.5, 12.5, 12.5, 1.1]

export function noteIfBare({ oracle: { census }, bareAt }) {
  if ([...census.objects.keys()].some(locator => census.survives(locator) === 0)) bareAt.push(Date.now())
}

/** Without mishaps, an alert is true only of a user who rewrote most of their files, or of data that has no second member. */
export function checkCalm({ world, oracle, bareAt }) {
  for (const { name, alerts } of world.machines) {
    for (const { kind, text, at } of alerts) {
      const wasRewritten = world.members.some(member => largeChangesIn(oracle.of(member, 'version')) > 0)
      const isTrue =
        (kind === 'at-risk' && bareAt.some(time => Math.abs(at - time) < MINUTE_MS)) ||
        (kind === 'removed' && [...oracle.promises.values()].some(({ removal }) => removal !== undefined)) ||
        (/\bheld\b/.test(text) && wasRewritten)
      if (!isTrue) oracle.fail('false alarm', `${name}, on day ${world.dayOf(at).toFixed(2)}: ${text}`)
    }
  }
}

/** At the end, when all has been on for a month. */
export function checkLossIsTold({ oracle }, machine) {
  const lost = oracle
    .versionsOf(machine.member)
    .find(version => version.state === 'doomed' && version.witnesses.size > 0 && oracle.seemingMargin(version) < 0)
  if (lost !== undefined && !machine.alerts.some(({ at }) => Date.now() - at < 7 * DAY_MS))
    oracle.fail('loss untold', `${machine.name} has sent no alert for a week, with ${oracle.where(lost)}`)
}

/** A machine with a schedule dies. Each other machine of its member must say so, and so must some other member. */
export async function checkSilenceIsTold(life) {
  const { world, oracle } = life
  const dead = world.chance.pick(world.running.filter(({ every }) => every !== undefined))
  if (dead === undefined) return
  // The schedule of a machine that has lost the vault to another has stopped already.
  if ((await survey(life, dead))?.writer !== dead.id || dead.every === undefined) return
  await dead.stop()
  await world.settle(100)
  world.tell(`${dead.name} dies with its schedule`)
  await oracle.harm(() => (dead.isGone = true))
  const diedAt = Date.now()
  for (const days of DAYS_OF_SILENCE) await life.passTime(days * DAY_MS)

  const hasTold = ({ alerts }) => alerts.some(({ kind, at }) => kind === 'silent' && at > diedAt)
  const staying = world.running.filter(({ isLeaving }) => !isLeaving)
  const mute = staying.find(other => other.member === dead.member && !hasTold(other))
  if (mute !== undefined) oracle.fail('silence', `${mute.name} says nothing of ${dead.name}`)
  const isOther = ({ member }) => member !== dead.member
  if (staying.some(isOther) && !world.running.filter(isOther).some(hasTold))
    oracle.fail('silence', `no keeper says anything of ${dead.name}`)
}
