import { setTimeout as sleep } from "node:timers/promises";
import { expect, it } from "vitest";
import { SyntheticTable } from "../../controller/routes/synthetic.js";
import { range } from "../../controller/support/arrays.js";
import { Random } from "../../controller/support/random.js";
import { Emulation, EXITS, routeText } from "../support/emulation.js";
import { scratch } from "../support/machine.js";
import { eventually } from "../support/processes.js";

const { write, path } = scratch();
const SEED = Number(process.env.SEED ?? 1);

it.each([{ unrouted: "edge" }, { capacity: 700, unrouted: "drop" }])(
  "after 1,000 faults with %o, the tables read back pass the all-address check",
  async (settings) => {
    const random = new Random(SEED);
    const table = new SyntheticTable(2000, EXITS, SEED);
    const values = {
      ...settings,
      topology: "grid:maxCost=3",
      routes: write(routeText(table.routes)),
      state: path(),
      quiet: 0.5,
      timers: { audit: 3 },
    };
    const lab = await Emulation.settled(values, (sw) => ({
      bundles: sw % 2 === 0,
      hidesTableSize: true,
      rate: 5000 * (1 + (sw % 3)),
    }));
    const links = [...lab.network.topology.links.keys()];
    const later = [];
    const undoSoon = (undo) => later.push(sleep(random.below(400)).then(undo));
    const churn = () => lab.controller.changeRoutes(range(1 + random.below(30)).map(() => table.nextChange()));
    const faults = {
      churn,
      moreChurn: churn,
      linkFlap() {
        const link = random.pick(links);
        lab.network.setLink(link, false);
        undoSoon(() => lab.network.setLink(link, true));
      },
      disconnect: (own) => own.socket?.destroy(),
      lostFlow({ datapath }) {
        const flow = random.pick([...datapath.flows()]);
        if (flow) datapath.apply({ type: "flowMod", command: "deleteStrict", flow });
      },
      cutInMidBatch(own) {
        own.intercept = ({ type }) => {
          if (type !== "flowMod" && type !== "bundleAdd") return;
          own.intercept = () => undefined;
          own.socket.destroy();
        };
      },
    };
    const rareFaults = {
      reboot(own) {
        own.socket?.destroy();
        own.datapath.clear();
      },
      fullTable({ datapath }) {
        datapath.tableSize = Math.max(400, datapath.count(1));
        undoSoon(() => Object.assign(datapath, { tableSize: Infinity }));
      },
      async controllerKill() {
        // With the channels cut first, the controller finishes nothing that it had begun.
        for (const own of lab.switches) own.socket?.destroy();
        await lab.restart();
      },
    };
    for (const _ of range(1000)) {
      await random.pick(Object.values(random.fraction() < 0.08 ? rareFaults : faults))(random.pick(lab.switches));
      await sleep(random.below(30));
    }
    await Promise.all(later);
    await eventually(() =>
      expect(lab.status.alarms.filter(({ kind }) => ["link", "switch", "exit"].includes(kind))).toEqual([]),
    );
    await lab.isSound(90);
    lab.expectDelivery(table.routes.filter((_, index) => index % 10 === 0));
    for (const { datapath } of lab.switches) expect(datapath.peak).toBeLessThanOrEqual(settings.capacity ?? Infinity);
  },
);
