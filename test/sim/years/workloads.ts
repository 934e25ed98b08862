// What people back up every day. Each workload fills a folder, and returns what happens to it on a day.
const KB = 1024

const between = (chance, least, most) => least + chance.below(most - least + 1)
const bytesOf = (chance, least, most) => Buffer.from(chance.bytes(between(chance, least, most)))
const isWeekend = day => day % 7 >= 5

function change(chance, folder, path) {
  const { content } = folder.files.get(path)
  const at = chance.below(content.length)
  folder.write(path, Buffer.concat([content.subarray(0, at), bytesOf(chance, 10, 400), content.subarray(at + 150)]))
}

/** One compressed dump, of which no byte stays, beside a log of the job. The database grows, and is vacuumed each quarter. */
export function dump(chance, folder) {
  let size = 1500 * KB
  const night = day => {
    size = day % 91 === 90 ? Math.round(0.85 * size) : size + between(chance, -2 * KB, 9 * KB)
    folder.write('shop.sql.gz', Buffer.from(chance.bytes(size)))
    folder.write('dump.log', Buffer.from(`night ${day}: ${size} bytes\n`))
  }
  night(-1)
  return night
}

/** The same with a file for each table, all of which are written anew. */
export function tables(chance, folder) {
  const sizes = [1, 2, 2, 5, 10, 20, 60, 150].map(size => size * KB)
  const night = () => {
    for (const i of sizes.keys())
      folder.write(`shop/${i}.dat.gz`, Buffer.from(chance.bytes((sizes[i] += between(chance, -40, 200)))))
  }
  night()
  return night
}

/**
 * Mail folders as single files, with an index each. Mail arrives daily. Every month or so the oldest of the inbox are
 * filed or deleted, and the trash is emptied now and then.
 */
export function mailbox(chance, folder) {
  const boxes = { Inbox: [], Sent: [], Archive: [], Trash: [] }
  const mail = () => (chance.happens(0.04) ? bytesOf(chance, 30 * KB, 150 * KB) : bytesOf(chance, KB, 5 * KB))
  const add = (box, count) => boxes[box].push(...Array.from({ length: count }, mail))
  const counts = {}
  function save() {
    for (const [box, mails] of Object.entries(boxes).filter(([name, { length }]) => counts[name] !== length)) {
      counts[box] = mails.length
      folder.write(`Mail/${box}`, Buffer.concat(mails))
      folder.write(`Mail/${box}.msf`, Buffer.from(chance.bytes(200 + 60 * mails.length)))
    }
  }
  add('Inbox', 1500)
  add('Sent', 40)
  add('Archive', 300)
  save()
  return day => {
    add('Inbox', between(chance, 0, isWeekend(day) ? 3 : 8))
    add('Sent', between(chance, 0, isWeekend(day) ? 0 : 2))
    add('Trash', between(chance, 0, 3))
    if (chance.happens(1 / 30))
      boxes.Archive.push(...boxes.Inbox.splice(0, between(chance, 20, 150)).filter(() => chance.happens(0.6)))
    if (chance.happens(1 / 45)) boxes.Trash = []
    save()
  }
}

/** A checkout with its repository and its build output, none of it excluded. */
export function source(chance, folder) {
  const under = prefix => [...folder.files.keys()].filter(path => path.startsWith(prefix))
  const objectOf = path => `${path.replace('src/', 'build/')}.o`
  const compile = path => folder.write(objectOf(path), bytesOf(chance, 2 * KB, 10 * KB))
  let names = 0
  const create = () => folder.write(`src/part${chance.below(12)}/file${names++}.c`, bytesOf(chance, 300, 6 * KB))
  const commit = paths => {
    for (const _ of paths) folder.write(`.git/objects/${chance.below(16)}/${names++}`, bytesOf(chance, 100, 2 * KB))
    folder.write('.git/index', bytesOf(chance, 12 * KB, 13 * KB))
  }
  function build(changed) {
    for (const path of under('src/')) if (changed.includes(path) || !folder.files.has(objectOf(path))) compile(path)
    folder.write('build/program', bytesOf(chance, 300 * KB, 320 * KB))
  }
  const some = count => [...new Set(Array.from({ length: count }, () => chance.pick(under('src/'))))]
  for (let i = 0; i < 160; i++) create()
  folder.write('.git/objects/pack/first', bytesOf(chance, 600 * KB, 700 * KB))
  build([])
  /** The files as the other branch has them. */
  let other = new Map(some(35).map(path => [path, bytesOf(chance, 300, 6 * KB)]))

  function switchBranch() {
    const paths = [...other.keys()].filter(path => folder.files.has(path))
    const mine = new Map(paths.map(path => [path, folder.files.get(path).content]))
    for (const path of paths) folder.write(path, other.get(path))
    other = chance.happens(0.3)
      ? new Map(some(between(chance, 5, 60)).map(path => [path, bytesOf(chance, 300, 6 * KB)]))
      : mine
    return paths
  }
  function collectGarbage() {
    const loose = under('.git/objects/').filter(path => !path.includes('/pack/'))
    folder.write(`.git/objects/pack/${names++}`, Buffer.from(chance.bytes(400 * loose.length + 100)))
    for (const path of loose) folder.remove(path)
  }
  return day => {
    if (isWeekend(day) || (day >= 200 && day < 218)) return
    const switched = chance.happens(0.25) ? switchBranch() : []
    const edited = some(between(chance, 1, 10))
    for (const path of edited) change(chance, folder, path)
    if (chance.happens(0.3)) create()
    if (chance.happens(0.1)) folder.remove(some(1)[0])
    commit(edited)
    if (chance.happens(1 / 40)) collectGarbage()
    // A change to a header rebuilds everything.
    build(chance.happens(0.12) ? under('src/') : [...switched, ...edited])
    if (chance.happens(0.04)) for (const path of under('build/')) folder.remove(path)
  }
}

/** Documents and photos, of which a few change or are added at each sitting. */
export function laptop(chance, folder) {
  for (let i = 0; i < 60; i++) folder.write(`letters/${i}`, bytesOf(chance, 2 * KB, 20 * KB))
  for (let i = 0; i < 60; i++) folder.write(`photos/${i}`, bytesOf(chance, 100 * KB, 200 * KB))
  return day => {
    for (let left = between(chance, 0, 3); left > 0; left--) change(chance, folder, `letters/${chance.below(60)}`)
    if (chance.happens(0.4)) folder.write(`photos/day ${day}`, bytesOf(chance, 100 * KB, 200 * KB))
  }
}

/** 2% of the files, drawn at random, are written anew each day. */
export function churn(chance, folder) {
  const rewrite = file => folder.write(`part${file % 10}/${file}`, bytesOf(chance, 20 * KB, 60 * KB))
  for (let file = 0; file < 100; file++) rewrite(file)
  return () => {
    const first = chance.below(100)
    for (const file of [first, (first + 1 + chance.below(99)) % 100]) rewrite(file)
  }
}
