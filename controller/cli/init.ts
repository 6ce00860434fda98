import { writeFile } from "node:fs/promises";
import { dirname, isAbsolute, relative } from "node:path";
import { stringify } from "yaml";
import { InputError, JobError, messageOf } from "../support/errors.js";
import { loadTopology } from "../topology/files.js";
import { isGenerated } from "../topology/generators.js";
import { print, warn } from "./output.js";

/** A line that starts with "# " explains. One that starts with a bare "#" is a setting, ready to be switched on. */
function startingConfig(topology: string | undefined): string {
  return `# A config for nsfib. Check it with \`nsfib check --config FILE\`; SIGHUP reloads it.
# Take the # off a setting to use it. Paths are relative to this file.

# Learn switches, links and hosts from the network.
${topology ? "#" : ""}discover: true

# The network, or under discovery only what cannot be learnt: names, costs and exits.
${topology ? stringify({ topology }, { lineWidth: 0 }).trim() : "#topology: network.yaml"}

# Route files: "PREFIX EXIT" lines, MRT, CSV, JSON, or what a router prints.
#routes: [routes.txt]

# For a table with no default route, edge drops unrouted traffic only where it would leave. That makes far smaller tables.
#unrouted: edge

# No path costs more than this times the shortest. Setting it rules out the detours that a small capacity may need.
#maxStretch: 1.25

# The slots that a switch has, and the flow-mods that it takes in a second: for all switches, and for single ones.
#capacity: 16384
#rate: 500
#switches:
#  s1: { capacity: 64000, rate: 2000 }

# Where switches connect. Off loopback, discovery needs TLS.
#openflow:
#  listen: 127.0.0.1:6653
#  tls: { cert: controller.pem, key: controller.key, ca: switches-ca.pem }

# The API and the dashboard. Off loopback they need a token.
#api:
#  listen: 127.0.0.1:8080
#  tokenFile: token.txt

# Routes from BIRD, FRR or GoBGP. To take them from FRR's zebra instead, add the line "fpm: true".
#bgp:
#  as: 65000
#  routerId: 10.0.0.254
#  listen: 127.0.0.1:1179
#  peers: [{ address: 127.0.0.2 }]

# The folder for what must survive a restart. Without this it has this file's name, with .state.
#state: nsfib.state
`;
}

export async function init(path: string, { topology }: { topology?: string }): Promise<void> {
  if (topology) await loadTopology(topology, { warn });
  const isMovable = !topology || isGenerated(topology) || isAbsolute(topology);
  const text = startingConfig(isMovable ? topology : relative(dirname(path), topology));
  if (path === "-") return print(text.trimEnd());
  await writeFile(path, text, { flag: "wx" }).catch((error: NodeJS.ErrnoException) => {
    throw error.code === "EEXIST"
      ? new InputError("is there already, and is left as it is; name another file", path)
      : error.code === "ENOENT"
        ? new InputError("its folder does not exist", path)
        : new JobError(`${path}: ${messageOf(error)}`);
  });
  print(`Wrote ${path}. Start with: nsfib run --config ${path}`);
}
