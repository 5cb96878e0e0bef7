"""A SUMO of our own, in a child process, over pipes."""

import contextlib
import json
import subprocess
import sys
from pathlib import Path
from typing import Any

from ..maps.city import last_words, sumo_environment
from .interface import SimulatorFailure


class SumoProcess:
    """Runs `sumo_host.py` in `folder`. It ends by itself if this process does, since its input closes."""

    def __init__(self, folder: Path) -> None:
        self._log = folder / "sumo.log"
        command = [sys.executable, "-P", str(Path(__file__).with_name("sumo_host.py"))]
        environment, pipe = sumo_environment() | {"LIBSUMO_AS_TRACI": "quiet"}, subprocess.PIPE
        with self._log.open("wb") as log:
            self.child = subprocess.Popen(
                command, stdin=pipe, stdout=pipe, stderr=log, cwd=folder, env=environment, encoding="utf-8"
            )

    def ask(self, request: dict[str, Any]) -> dict[str, Any]:
        assert self.child.stdin and self.child.stdout
        with contextlib.suppress(OSError):
            print(json.dumps(request), file=self.child.stdin, flush=True)
        answer = self.child.stdout.readline()
        if not answer.endswith("\n"):
            status, said = self.child.wait(), last_words(self._log.read_text("utf-8", errors="replace"))
            how = f"was killed by signal {-status}" if status < 0 else f"stopped with status {status}"
            raise SimulatorFailure(f"SUMO {how}: {said.rstrip('.')}.")
        return json.loads(answer)

    def close(self) -> None:
        self.child.kill()
        self.child.wait()
        for pipe in (self.child.stdin, self.child.stdout):
            with contextlib.suppress(OSError):
                assert pipe
                pipe.close()
