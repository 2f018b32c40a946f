"""A user's own function as the bench: one call is one settled measurement."""

import ast
import asyncio
import contextlib
import importlib
import importlib.util
import inspect
import math
import sys
import threading
import traceback
from collections.abc import AsyncIterator, Callable, Mapping, Sequence
from concurrent.futures import Future
from pathlib import Path
from queue import SimpleQueue
from typing import Any

from pydantic import PositiveFloat, PrivateAttr

from drivers.bench import Bench, BenchFault, Driver, Job, Pace, PointFailed, Sample, SetupError, Wiring
from drivers.name_clash import hidden_cause, hidden_import

Evaluate = Callable[[dict[str, float]], Any]


class PythonDriver(Driver):
    """`target` is `file.py:function` or `package.module:function`, plain or async.

    With `step`, that function makes each step, and `target` only measures.
    """

    target: str
    step: str | None = None
    park: bool = True
    timeout_s: PositiveFloat = 3600.0

    _caller: "_Caller | None" = PrivateAttr(None)
    _evaluate: Evaluate | None = PrivateAttr(None)
    _step: Evaluate | None = PrivateAttr(None)

    def wiring(self, job: Job) -> Wiring:
        for key, (source, function) in self._parts().items():
            if source.endswith(".py"):
                _check_file(key, job.folder / source, function)
            _check_names(key, source, job.folder)
        return Wiring(
            summary=f"Python function {self.target}",
            pace=Pace.CALL,
            writes=None,
            channels=None,
            timeout_s=self.timeout_s,
            park=self.park,
        )

    @contextlib.asynccontextmanager
    async def connect(self, job: Job) -> AsyncIterator[Bench]:
        evaluate, caller = await self._loaded(job.folder)
        yield _SteppedBench(self._step, evaluate, caller) if self._step else _FunctionBench(evaluate, caller)

    async def call(self, folder: Path, *arguments: object) -> Any:
        """For a user's function that is no bench. Raises `SetupError` and `BenchFault`."""
        function, caller = await self._loaded(folder)
        return await caller.call(lambda: function(*arguments))

    async def _loaded(self, folder: Path) -> tuple[Callable[..., Any], "_Caller"]:
        caller = self._caller = self._caller or _Caller()
        if caller.busy:
            raise BenchFault(f"an earlier call of {self.target} has not returned")
        if self._evaluate is None:
            functions = await caller.call(lambda: self._load(folder))
            self._evaluate, self._step = functions["target"], functions.get("step")
        return self._evaluate, caller

    def files(self, folder: Path) -> Mapping[str, Sequence[Path]]:
        return {
            key: [folder / source] for key, (source, _) in self._parts().items() if source.endswith(".py")
        }

    def _parts(self) -> dict[str, tuple[str, str]]:
        """The source and the function of each key that names one."""
        parts = {}
        for key, text in (("target", self.target), ("step", self.step)):
            if text is not None:
                source, _, function = text.rpartition(":")
                if not source or not function.isidentifier():
                    raise SetupError(key, f'"{text}" names no function; write it as "model.py:evaluate"')
                parts[key] = source, function
        return parts

    def _load(self, folder: Path) -> dict[str, Evaluate]:
        """A file is run once, so that its two functions share their connection to the cell."""
        modules: dict[object, object] = {}
        functions = {}
        for key, (source, function) in self._parts().items():
            place = (folder / source).resolve()
            try:
                modules[place] = modules.get(place) or _import(source, folder)
                functions[key] = getattr(modules[place], function)
            except (Exception, SystemExit) as error:
                raise SetupError(key, f"cannot load {source}:{function}: {_describe(error)}") from error
            _check_names(key, source, folder)  # Loading it may have imported one more package of ours.
            if not callable(functions[key]):
                raise SetupError(key, f"{source}:{function} is not a function")
        return functions


class _Caller:
    """One thread for all of the user's code, since instrument libraries often insist on that.

    It is a daemon, unlike an executor's, so that a call that never returns cannot keep the process alive.
    """

    def __init__(self) -> None:
        self.busy = False
        self._calls: SimpleQueue[tuple[Callable[[], Any], Future[Any]]] = SimpleQueue()
        threading.Thread(target=self._serve, name="python-bench", daemon=True).start()

    async def call(self, function: Callable[[], Any]) -> Any:
        result: Future[Any] = Future()
        result.set_running_or_notify_cancel()
        self.busy = True
        self._calls.put((function, result))
        return await asyncio.wrap_future(result)

    def _serve(self) -> None:
        while True:
            function, result = self._calls.get()
            try:
                value = function()
            except BaseException as error:
                self.busy = False
                result.set_exception(error if isinstance(error, SetupError) else _failure(error))
            else:
                self.busy = False
                result.set_result(value)


class _FunctionBench(Bench):
    def __init__(self, evaluate: Evaluate, caller: _Caller) -> None:
        self._evaluate = evaluate
        self._caller = caller

    async def write(self, setpoints: Mapping[str, float]) -> Sample:
        return await self._call(self._evaluate, setpoints)

    async def _call(self, function: Evaluate, setpoints: Mapping[str, float]) -> Sample:
        result = await self._caller.call(lambda: function(dict(setpoints)))
        if inspect.isawaitable(result):
            try:
                result = await result
            except (Exception, SystemExit) as error:
                raise _failure(error) from error
        if result is None and function is not self._evaluate:  # A step with no limit to report.
            result = {}
        if not isinstance(result, Mapping):
            raise PointFailed(f"the function returned {type(result).__name__}, not a dict of channels")
        channels = {str(name): _number(value) for name, value in result.items() if name not in setpoints}
        return Sample(asyncio.get_running_loop().time(), channels)

    async def samples(self) -> AsyncIterator[Sample]:
        yield await asyncio.Future[Sample]()  # Nothing comes between calls.

    async def beat(self) -> None:
        """A function has no watchdog."""


class _SteppedBench(_FunctionBench):
    def __init__(self, step: Evaluate, evaluate: Evaluate, caller: _Caller) -> None:
        super().__init__(evaluate, caller)
        self._step = step

    async def write(self, setpoints: Mapping[str, float]) -> Sample:
        return await self._call(self._step, setpoints)

    async def measure(self, setpoints: Mapping[str, float]) -> Sample:
        return await self._call(self._evaluate, setpoints)


def _check_file(key: str, path: Path, function: str) -> None:
    """Look for the function without importing the file, which might already touch hardware."""
    try:
        nodes = list(ast.walk(ast.parse(path.read_bytes(), str(path))))
    except OSError as error:
        raise SetupError(key, f"cannot read {path}: {error.strerror}") from error
    except (SyntaxError, ValueError) as error:
        raise SetupError(key, f"{path} is not valid Python: {error}") from error
    names = {getattr(node, field, None) for node in nodes for field in ("name", "asname", "id")}
    if not names & {function, "*"}:
        raise SetupError(key, f'{path} defines no "{function}"')


def _check_names(key: str, source: str, folder: Path) -> None:
    if problem := hidden_import(Path(source).name, _home(source, folder)):
        raise SetupError(key, problem)


def _home(source: str, folder: Path) -> Path:
    """The folder from which the function's own modules are imported."""
    return (folder / source).parent if source.endswith(".py") else folder


def _import(source: str, folder: Path) -> object:
    home = str(_home(source, folder))
    if home not in sys.path:
        sys.path.append(home)  # Last, so that the user's files cannot shadow an installed package.
    if not source.endswith(".py"):
        return importlib.import_module(source)
    spec = importlib.util.spec_from_file_location(f"_dynotune_bench_{Path(source).stem}", folder / source)
    assert spec is not None
    assert spec.loader is not None
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def _number(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan


def _failure(error: BaseException) -> PointFailed:
    return PointFailed(f"the function raised {_describe(error)}")


def _describe(error: BaseException) -> str:
    frame = traceback.extract_tb(error.__traceback__)[-1]
    ours = frame.filename == __file__ or frame.filename.startswith("<")
    place = "" if ours else f" ({Path(frame.filename).name}, line {frame.lineno})"
    cause = hidden_cause(error)
    return f"{type(error).__name__}: {error}{place}" + (f": {cause}" if cause else "")
