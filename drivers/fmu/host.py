"""The program that runs an FMU's code, so that a crash or a hang in it cannot take the controller along.

It answers each line of JSON on its input with one on its output, and ends when its input does.
"""

import json
import os
import queue
import shutil
import sys
import threading
import time
from collections import deque
from collections.abc import Sequence
from typing import Any, NoReturn

import fmpy
from fmpy.simulation import instantiate_fmu

_LEAVING_S = 2.0
_WARNING = 1

Address = tuple[str, int]
"""A variable's accessor and its value reference."""


class Model:
    """Its time starts at 0."""

    def __init__(self, folder: str) -> None:
        self.complaints: deque[str] = deque(maxlen=3)
        self.time_s = 0.0
        self.fmu: Any = None
        self._folder = folder
        self._steps = 0

    def start(self, file: str, values: Sequence[tuple[Address, float]]) -> None:
        fmpy.extract(file, self._folder)
        description = fmpy.read_model_description(self._folder, validate=False)
        self.fmu = instantiate_fmu(self._folder, description, "CoSimulation", logger=self._note)
        if description.fmiVersion == "2.0":
            self.fmu.setupExperiment(startTime=0.0)
        self.set(values)
        self.fmu.enterInitializationMode()
        self.fmu.exitInitializationMode()

    def set(self, values: Sequence[tuple[Address, float]]) -> None:
        for (accessor, reference), value in values:
            getattr(self.fmu, f"set{accessor}")([reference], [value])

    def get(self, addresses: Sequence[Address]) -> list[float]:
        return [float(getattr(self.fmu, f"get{kind}")([reference])[0]) for kind, reference in addresses]

    def advance(self, steps: int, step_s: float) -> None:
        for _ in range(steps):
            outcome = self.fmu.doStep(self.time_s, step_s)  # FMI 2 gives none.
            if outcome and outcome[1]:
                raise RuntimeError("it has ended its simulation")
            self._steps += 1
            self.time_s = self._steps * step_s

    def _note(self, *arguments: Any) -> None:
        *_, status, _, message = arguments
        if status >= _WARNING and message:
            self.complaints.append(message.decode(errors="replace"))


def _listen(requests: queue.SimpleQueue[str], folder: str) -> None:
    """The end of the input is noticed here, since the model may hang."""
    for line in sys.stdin:
        requests.put(line)
    requests.put("")
    time.sleep(_LEAVING_S)
    _leave(folder)


def _leave(folder: str) -> NoReturn:
    shutil.rmtree(folder, ignore_errors=True)
    os._exit(0)  # Many models crash while they are unloaded.


def main(folder: str) -> None:
    answers = os.fdopen(os.dup(sys.stdout.fileno()), "w")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # Models print.
    requests, model = queue.SimpleQueue[str](), Model(folder)
    threading.Thread(target=_listen, args=(requests, folder), daemon=True).start()
    try:
        while line := requests.get():
            request, answer = json.loads(line), dict[str, object]()
            try:
                if "file" in request:
                    model.start(request["file"], request["set"])
                else:
                    model.set(request["set"])
                    model.advance(request["steps"], request["step_s"])
                answer["values"] = model.get(request["get"])
            except Exception as error:  # FMPy raises every kind, a plain Exception too.
                answer["error"] = " ".join([f"at {model.time_s:g} s: {error}", *model.complaints])
            print(json.dumps(answer), file=answers, flush=True)
        model.fmu.terminate()
        model.fmu.freeInstance()  # This gives a licence back.
    finally:
        _leave(folder)


if __name__ == "__main__":
    main(sys.argv[1])
