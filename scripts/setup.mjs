// Readies a fresh clone: the npm packages and the build and, with --tools, the programs that the tests run against.
import { execFileSync, spawnSync } from "node:child_process";
import { existsSync, statSync } from "node:fs";

const DEBIAN_PACKAGES = `openvswitch-switch mininet iproute2 ethtool iputils-ping traceroute bird2 gobgpd bgpdump bzip2
  chromium fonts-dejavu-core python3-os-ken flake8 mypy docker-compose frr net-tools busybox prometheus etcd-server openssl git gcc libc6-dev`.split(
  /\s+/,
);

function run(program, ...args) {
  const env = { ...process.env, DEBIAN_FRONTEND: "noninteractive" };
  execFileSync(program, args, { stdio: ["ignore", process.stderr, process.stderr], env });
}

function installTools() {
  const isInstalled = (name) => /^Status: install ok installed/m.test(spawnSync("dpkg", ["--status", name]).stdout);
  const missing = DEBIAN_PACKAGES.filter((name) => !isInstalled(name));
  if (missing.length === 0) return;
  if (process.getuid?.() !== 0 || spawnSync("apt-get", ["--version"]).status !== 0) {
    console.error(`Some tests need root and these Debian packages: ${missing.join(" ")}`);
    return;
  }
  console.error(`Installing these Debian packages, some of which start system services: ${missing.join(" ")}`);
  run("apt-get", "update", "-qq");
  run("apt-get", "install", "-qq", "--yes", "--no-install-recommends", ...missing);
}

if (process.argv.includes("--tools")) installTools();
const installed = "node_modules/.package-lock.json";
if (!existsSync(installed) || statSync(installed).mtimeMs < statSync("package-lock.json").mtimeMs) {
  console.error("Installing the npm packages.");
  run("npm", "ci", "--include=dev", "--ignore-scripts", "--no-audit", "--no-fund");
}
run(process.execPath, "scripts/build.mjs");
