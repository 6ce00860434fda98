// Emulated switches in a process of their own: node switches.mjs TOPOLOGY PORT... Its parent may send it faults.
import { EmulatedNetwork } from "../../dist/controller/core/emulation.js";
import { equip } from "../../dist/controller/topology/equip.js";
import { loadTopology } from "../../dist/controller/topology/files.js";

const [topology, ...ports] = process.argv.slice(2);
const network = new EmulatedNetwork(equip(await loadTopology(topology)));
network.start(...ports.map(Number));
process.on("message", ({ disconnect, link, isUp }) => {
  if (disconnect !== undefined) network.switches[disconnect].socket?.destroy();
  if (link !== undefined) network.setLink(link, isUp);
});
process.on("disconnect", () => process.exit());
