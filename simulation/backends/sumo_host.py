"""The program that holds one SUMO simulation. It answers each line of JSON on its input with one on its output.

libsumo holds one simulation a process, and a fault in it ends that process. SUMO's other interface, TraCI, would listen
on every network interface. This file is run by its path, and imports nothing of the package, so that it starts quickly.
"""

import json
import os
import sys
import time
from typing import Any

_EXACTLY_ON_ROUTE, _EXACTLY_ON_ANY_LANE = 3, 6


def _place_people(sumo: Any, people: dict[str, list[Any]], known: set[str]) -> None:
    """People whom the caller moves are shown to SUMO's drivers, who brake for them."""
    present = set(sumo.person.getIDList())
    for name in (known & present) - people.keys():
        sumo.person.remove(name)
    for name, (street, x, y, angle) in people.items():
        if name not in known:
            known.add(name)
            sumo.person.add(name, street, 0)
            sumo.person.appendWalkingStage(name, [street], -1)
        elif name in present:
            sumo.person.moveToXY(name, "", x, y, angle, _EXACTLY_ON_ANY_LANE)


def _state(sumo: Any, ego: str, lights: list[str]) -> dict[str, Any]:
    users = {
        name: (*kind.getPosition(name), kind.getAngle(name), kind.getSpeed(name))
        for kind in (sumo.vehicle, sumo.person)
        for name in kind.getIDList()
    }
    crashes = [(crash.collider, crash.victim) for crash in sumo.simulation.getCollisions()]
    return {
        "users": users,
        "lights": {light: sumo.trafficlight.getRedYellowGreenState(light) for light in lights},
        "struck": [first if second == ego else second for first, second in crashes if ego in (first, second)],
        "cpu": time.process_time(),
    }


def main() -> None:
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # What SUMO prints goes to the log.
    import libsumo

    setup, known = json.loads(sys.stdin.readline()), set[str]()
    libsumo.start(["sumo", *setup["arguments"]])
    while setup["ego"] not in libsumo.vehicle.getIDList() and libsumo.simulation.getTime() < setup["latest_start"]:
        libsumo.simulationStep()
    print(json.dumps(_state(libsumo, setup["ego"], setup["lights"])), file=answers, flush=True)
    for line in sys.stdin:
        request = json.loads(line)
        if request["ego"]:
            libsumo.vehicle.moveToXY(setup["ego"], "", -1, *request["ego"], _EXACTLY_ON_ROUTE)
        _place_people(libsumo, request["people"], known)
        libsumo.simulationStep()
        print(json.dumps(_state(libsumo, setup["ego"], setup["lights"])), file=answers, flush=True)


if __name__ == "__main__":
    main()
