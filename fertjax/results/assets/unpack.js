const TYPES = { u1: Uint8Array, u2: Uint16Array, u4: Uint32Array, f2: Uint16Array, f4: Float32Array, f8: Float64Array };

function fromHalf(bits) {
  const exponent = (bits >> 10) & 31, fraction = (bits & 1023) / 1024, sign = bits >> 15 ? -1 : 1;
  if (exponent === 31) return NaN;
  return sign * (exponent ? (1 + fraction) * 2 ** (exponent - 15) : fraction * 2 ** -14);
}

function unpack([type, text]) {
  const binary = atob(text), bytes = new Uint8Array(binary.length);
  for (let i = 0; i < binary.length; i++) bytes[i] = binary.charCodeAt(i);
  const values = new TYPES[type](bytes.buffer);
  return type === "f2" ? new Float32Array(values).map(fromHalf) : values;
}

function decode(column) {
  const data = unpack(column.data);
  if (column.labels) return Array.from(data, (code) => column.labels[code]);
  if (column.values) {
    const distinct = unpack(column.values);
    return new Float64Array(data).map((code) => distinct[code]);
  }
  if (!column.runs) return data;
  const values = new Float32Array(data.reduce((sum, length) => sum + length, 0));
  let start = 0;
  unpack(column.runs).forEach((value, run) => values.fill(value, start, (start += data[run])));
  return values;
}
