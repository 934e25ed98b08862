/** `base`, with some of its methods replaced. */
export function overriding(base, overrides) {
  return new Proxy(base, {
    get(target, name) {
      const value = Object.hasOwn(overrides, name) ? overrides[name] : target[name]
      return typeof value === 'function' ? value.bind(target) : value
    }
  })
}
