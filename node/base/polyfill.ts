// libp2p calls Promise.withResolvers, which Node 20 lacks. Every entry point imports this file first.
if (typeof Promise.withResolvers !== 'function') {
  Promise.withResolvers = function <T>(): PromiseWithResolvers<T> {
    const result = {} as PromiseWithResolvers<T>
    result.promise = new Promise<T>((resolve, reject) => Object.assign(result, { resolve, reject }))
    return result
  }
}

export {}
