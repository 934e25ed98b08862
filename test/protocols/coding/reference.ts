/** Shift-and-add modulo x^8 + x^4 + x^3 + x^2 + 1. It shares no code with the field or the kernel. */
export function shiftAndAdd(a, b) {
  let product = 0
  for (let bit = 0; bit < 8; bit++) if ((b >> bit) & 1) product ^= a << bit
  for (let bit = 14; bit >= 8; bit--) if ((product >> bit) & 1) product ^= 0x11d << (bit - 8)
  return product
}

const PRODUCTS = Uint8Array.from({ length: 256 * 256 }, (_, i) => shiftAndAdd(i >> 8, i & 255))

/** matrix × rows, byte by byte, with the result rows end to end. A short row counts as padded with zeros. */
export function plainProduct(matrix, rows, width = rows[0].length) {
  const result = new Uint8Array(matrix.length * width)
  matrix.forEach((factors, out) =>
    rows.forEach((row, i) => {
      for (let column = 0; column < row.length; column++)
        result[out * width + column] ^= PRODUCTS[(factors[i] << 8) | row[column]]
    })
  )
  return result
}
