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
    """`target` is `file.py:function` or `package.module:function`, plain or async."""

    target: str
    park: bool = True
    timeout_s: PositiveFloat = 3600.0

    _caller: "_Caller | None" = PrivateAttr(None)
    _evaluate: Evaluate | None = PrivateAttr(None)

    def wiring(self, job: Job) -> Wiring:
        source, function = self._parts()
        if source.endswith(".py"):
            _check_file(job.folder / source, function)
        _check_names(source, job.folder)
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
        yield _FunctionBench(*await self._loaded(job.folder))

    async def call(self, folder: Path, *arguments: object) -> Any:
        """For a user's function that is no bench. Raises `SetupError` and `BenchFault`."""
        function, caller = await self._loaded(folder)
        return await caller.call(lambda: function(*arguments))

    async def _loaded(self, folder: Path) -> tuple[Callable[..., Any], "_Caller"]:
        caller = self._caller = self._caller or _Caller()
        if caller.busy:
            raise BenchFault(f"an earlier call of {self.target} has not returned")
        evaluate = self._evaluate = self._evaluate or await caller.call(lambda: self._load(folder))
        return evaluate, caller

    def files(self, folder: Path) -> Mapping[str, Sequence[Path]]:
        source, _ = self._parts()
        return {"target": [folder / source]} if source.endswith(".py") else {}

    def _parts(self) -> tuple[str, str]:
        source, _, function = self.target.rpartition(":")
        if not source or not function.isidentifier():
            raise SetupError("target", f'"{self.target}" names no function; write it as "model.py:evaluate"')
        return source, function

    def _load(self, folder: Path) -> Evaluate:
        source, function = self._parts()
        try:
            evaluate: Evaluate = getattr(_import(source, folder), function)
        except (Exception, SystemExit) as error:
            raise SetupError("target", f"cannot load {self.target}: {_describe(error)}") from error
        _check_names(source, folder)  # Loading it may have imported one more package of ours.
        if not callable(evaluate):
            raise SetupError("target", f"{self.target} is not a function")
        return evaluate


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


class _FunctionBench:
    def __init__(self, evaluate: Evaluate, caller: _Caller) -> None:
        self._evaluate = evaluate
        self._caller = caller

    async def write(self, setpoints: Mapping[str, float]) -> Sample:
        result = await self._caller.call(lambda: self._evaluate(dict(setpoints)))
        if inspect.isawaitable(result):
            try:
                result = await result
            except (Exception, SystemExit) as error:
                raise _failure(error) from error
        if not isinstance(result, Mapping):
            raise PointFailed(f"the function returned {type(result).__name__}, not a dict of channels")
        channels = {str(name): _number(value) for name, value in result.items() if name not in setpoints}
        return Sample(asyncio.get_running_loop().time(), channels)

    async def samples(self) -> AsyncIterator[Sample]:
        yield await asyncio.Future[Sample]()  # Nothing comes between calls.

    async def beat(self) -> None:
        """A function has no watchdog."""


def _check_file(path: Path, function: str) -> None:
    """Look for the function without importing the file, which might already touch hardware."""
    try:
        nodes = list(ast.walk(ast.parse(path.read_bytes(), str(path))))
    except OSError as error:
        raise SetupError("target", f"cannot read {path}: {error.strerror}") from error
    except (SyntaxError, ValueError) as error:
        raise SetupError("target", f"{path} is not valid Python: {error}") from error
    names = {getattr(node, field, None) for node in nodes for field in ("name", "asname", "id")}
    if not names & {function, "*"}:
        raise SetupError("target", f'{path} defines no "{function}"')


def _check_names(source: str, folder: Path) -> None:
    if problem := hidden_import(Path(source).name, _home(source, folder)):
        raise SetupError("target", problem)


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
