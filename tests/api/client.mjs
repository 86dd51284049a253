// A client written from protocols/socket.md alone: node client.mjs SOCKET REQUEST_AS_JSON
import net from "node:net";

function head(major, n) {
  if (n < 24) return Buffer.from([(major << 5) | n]);
  const out = Buffer.alloc(5, (major << 5) | 26);
  out.writeUInt32BE(n, 1);
  return out;
}

function encode(value) {
  if (value === null) return Buffer.from([0xf6]);
  if (typeof value === "boolean") return Buffer.from([value ? 0xf5 : 0xf4]);
  if (typeof value === "number") return head(0, value);
  if (typeof value === "string") return Buffer.concat([head(3, Buffer.byteLength(value)), Buffer.from(value)]);
  const pairs = Object.entries(value);
  return Buffer.concat([head(5, pairs.length), ...pairs.flat().map(encode)]);
}

function decode(data) {
  let at = 0;
  const take = (n) => data.subarray(at, (at += n));
  const item = () => {
    const [first] = take(1), major = first >> 5, info = first & 31;
    if (major === 7) return info === 27 ? take(8).readDoubleBE() : [false, true, null][info - 20];
    const n = info < 24 ? info : take(1 << (info - 24)).reduce((sum, byte) => sum * 256 + byte, 0);
    if (major === 0) return n;
    if (major === 3) return take(n).toString();
    if (major === 4) return Array.from({ length: n }, item);
    return Object.fromEntries(Array.from({ length: n }, () => [item(), item()]));
  };
  return item();
}

const payload = encode({ id: 1, ...JSON.parse(process.argv[3]) });
const length = Buffer.alloc(4);
length.writeUInt32BE(payload.length);
const socket = net.connect(process.argv[2]);
socket.write(Buffer.concat([length, payload]));
let buffer = Buffer.alloc(0);
for await (const chunk of socket) {
  buffer = Buffer.concat([buffer, chunk]);
  if (buffer.length >= 4 && buffer.length === 4 + buffer.readUInt32BE()) break;
}
console.log(JSON.stringify(decode(buffer.subarray(4))));
