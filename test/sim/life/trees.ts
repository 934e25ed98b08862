// A tree is what a version or an object holds: by path, the digest of each file.

export function sameTree(a, b) {
  const paths = Object.keys(a)
  return paths.length === Object.keys(b).length && paths.every(path => a[path] === b[path])
}

/** Whether a tree has all that a scan of the folder could read, and otherwise only what it could not. */
export function fits(tree, scan) {
  return sameTree(Object.fromEntries(Object.entries(tree).filter(([path]) => !scan.hides(path))), scan.tree)
}

/** The whole first. */
function subsetsOf([first, ...rest]) {
  if (first === undefined) return [[]]
  const others = subsetsOf(rest)
  return [...others.map(each => [first, ...each]), ...others]
}

/**
 * What a version holds, told from the size and the number of files in its note: one of the scans, with stale copies from
 * one of the `earlier` versions. The latest that adds up counts.
 */
export function contentOf({ size, files }, machines, earlier) {
  const scans = machines.flatMap(machine => machine.folder.scans.map(scan => ({ ...scan, machine })))
  for (const scan of scans.sort((a, b) => a.at - b.at).reverse()) {
    for (const base of [...earlier.toReversed(), { tree: {} }]) {
      for (const stale of subsetsOf(Object.keys(base.tree).filter(scan.hides))) {
        const withStale = field => ({
          ...scan[field],
          ...Object.fromEntries(stale.map(path => [path, base[field][path]]))
        })
        const sizes = Object.values(withStale('sizes'))
        if (sizes.length === files && sizes.reduce((sum, each) => sum + each, 0) === size)
          return { tree: withStale('tree'), sizes: withStale('sizes'), machine: scan.machine }
      }
    }
  }
}
