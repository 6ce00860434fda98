import { EmulatedNetwork } from "../../dist/controller/core/emulation.js";
import { equip } from "../../dist/controller/topology/equip.js";
import { loadTopology } from "../../dist/controller/topology/files.js";

const [topology, port] = process.argv.slice(2);
new EmulatedNetwork(equip(await loadTopology(topology))).start(Number(port));
process.on("disconnect", () => process.exit());
