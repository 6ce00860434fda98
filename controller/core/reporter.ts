import type { Connection } from "../../switch-driver/connection.js";
import type { Fabric } from "../network/fabric/fabric.js";
import { linkName, type SwitchId } from "../topology/topology.js";
import type { Controller } from "./controller.js";
import type { ControllerEvent } from "./events.js";

/** Puts what happens in a controller into its log and on its stream. */
export class Reporter {
  /** A new fabric takes the same connections over, which is no news. */
  private readonly reported = new WeakSet<Connection>();

  constructor(private readonly controller: Controller) {
    controller.alarms.on("raised", (alarm) => {
      controller.log.warn({ kind: alarm.kind, subject: alarm.subject }, alarm.message);
      this.report({ type: "alarm", alarm, active: true });
    });
    controller.alarms.on("cleared", (alarm) => {
      controller.log.info({ kind: alarm.kind, subject: alarm.subject }, "alarm cleared");
      this.report({ type: "alarm", alarm, active: false });
    });
  }

  /** In a cluster, it goes on every member's stream. */
  report(event: ControllerEvent): void {
    this.controller.emit("event", event);
    this.controller.cluster?.bulletin.share(event);
  }

  follow(fabric: Fabric): void {
    const { topology } = fabric;
    const reportSwitch = (sw: SwitchId, connected: boolean, reason?: string): void => {
      const { name } = topology.switches[sw];
      this.controller.log.info({ switch: name, reason }, connected ? "switch connected" : "switch disconnected");
      this.report({ type: "switch", switch: name, connected, reason });
    };
    fabric
      .on("attached", (sw, connection) => {
        if (!this.reported.has(connection)) reportSwitch(sw, true);
        this.reported.add(connection);
      })
      .on("detached", (sw, reason) => reportSwitch(sw, false, reason))
      .on("link", (link, state) =>
        this.report({ type: "link", link: linkName(topology, topology.links[link]), state }),
      );
  }
}
