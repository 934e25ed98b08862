// Loaded first into one peer's process: all that it receives on the connections that it dials arrives 50 ms late.
// Every window and request above TCP feels the round trip. TCP's own congestion control does not.
import net from 'node:net'

const connect = net.connect
net.connect = (...args) => {
  const socket = connect(...args)
  const emit = socket.emit.bind(socket)
  socket.emit = (name, ...rest) =>
    name === 'data' ? Boolean(setTimeout(emit, 50, name, ...rest)) : emit(name, ...rest)
  return socket
}
