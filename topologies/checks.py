"""Checks with real packets, all between the lab's own nodes."""

import os
import sys
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Callable, NamedTuple, Optional

from network import Network

TRANSFER = os.path.join(os.path.dirname(os.path.abspath(__file__)), "transfer.py")
PING_SECONDS = 20
SLOW_CHECKS = 3


class Trial(NamedTuple):
    source: str
    gateway: str
    target: str
    address: str


def ping(network: Network, trial: Trial, address: str) -> Optional[str]:
    # It keeps trying, since the tables and the datapath's cache may still be filling.
    status, _ = network.run(trial.source, ["ping", "-n", "-c1", "-i0.5", f"-w{PING_SECONDS}", address])
    return None if status == 0 else f"{trial.source} cannot ping {address}"


def ping_target(network: Network, trial: Trial) -> Optional[str]:
    return ping(network, trial, trial.address)


def ping_gateway(network: Network, trial: Trial) -> Optional[str]:
    return ping(network, trial, trial.gateway)


def traceroute(network: Network, trial: Trial) -> Optional[str]:
    _, output = network.run(trial.source, ["traceroute", "-n", "-q1", "-N1", "-w3", "-m64", trial.address])
    hops = [line.split()[1] for line in output.splitlines()[1:]]
    whole = hops[:1] == [trial.gateway] and hops[-1:] == [trial.address] and "*" not in hops
    return None if whole else f"from {trial.source} to {trial.address} it shows {' '.join(hops)}"


def transfer(network: Network, trial: Trial) -> Optional[str]:
    with ThreadPoolExecutor() as pool:
        ends = [(trial.target, "receive"), (trial.source, "send")]
        commands = [(node, [sys.executable, TRANSFER, role, trial.address]) for node, role in ends]
        results = list(pool.map(lambda command: network.run(*command), commands))
    failures = [output.strip().splitlines()[-1] for status, output in results if status != 0]
    return f"from {trial.source} to {trial.address}: {failures[0]}" if failures else None


def trials_of(network: Network, family: int, without: list[str]) -> list[Trial]:
    interfaces = {
        name: own for name, node in network.nodes.items() for own in node["interfaces"]
        if own["family"] == family and name not in without}
    return [
        Trial(source, interfaces[source]["gateway"], target, interfaces[target]["address"])
        for source, target in network.blueprint["pairs"] if source in interfaces and target in interfaces]


def check(network: Network, without: list[str]) -> list[dict[str, Any]]:
    outcomes = []
    for family in (4, 6):
        trials = trials_of(network, family, without)
        if not trials:
            continue
        few = trials[::max(1, len(trials) // SLOW_CHECKS)][:SLOW_CHECKS]
        suites: list[tuple[str, Callable[[Network, Trial], Optional[str]], list[Trial], int]] = [
            ("ping to the gateway", ping_gateway, list({trial.source: trial for trial in trials}.values()), 8),
            ("ping", ping_target, trials, 8),
            ("traceroute", traceroute, few, 1),
            ("TCP transfer", transfer, few, 1),
        ]
        for name, attempt, chosen, at_once in suites:
            with ThreadPoolExecutor(at_once) as pool:
                fault = next(filter(None, pool.map(lambda trial: attempt(network, trial), chosen)), None)
                pool.shutdown(cancel_futures=True)
            detail = fault or f"{len(chosen)} of {len(chosen)} work"
            outcomes.append({"name": f"IPv{family} {name}", "ok": fault is None, "detail": detail})
    return outcomes
