import { ethernet } from "../../controller/network/packets/build.js";
import { checksum } from "../../controller/network/packets/parse.js";
import { address, bytes, u16, u32 } from "./bgp.js";

export const HOST_MAC = 0x0a0000000001;

export function ipFrame({ from = "10.0.0.2", to, protocol = 17, fragment = 0, payload = Buffer.alloc(8) }) {
  const ends = [address(from), address(to)];
  if (to.includes(":"))
    return ethernet(
      HOST_MAC,
      0x020000000001,
      0x86dd,
      bytes(u32(6 << 28), u16(payload.length), protocol, 1, ends, payload),
    );
  const header = bytes(0x45, 0, u16(20 + payload.length), u16(0), u16(fragment), 1, protocol, u16(0), ends);
  header.writeUInt16BE(checksum(header), 10);
  return ethernet(HOST_MAC, 0x020000000001, 0x800, header, payload);
}
