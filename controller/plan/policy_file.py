"""A policy that the campaign names as `file.py:Class`."""

import hashlib
import importlib.util
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from drivers.files.errors import InputError
from drivers.files.spelling import suggestion
from policies.policy import Policy


@dataclass(frozen=True)
class PolicyFile:
    path: Path
    name: str

    @classmethod
    def named(cls, text: str, folder: Path) -> Self | None:
        """None for the name of an installed policy."""
        file, _, name = text.rpartition(":")
        if text.endswith(".py"):
            raise InputError(f'policy.name: name the class too, as in "{text}:MyPolicy"')
        return cls((folder / file).resolve(), name) if file.endswith(".py") else None

    def load(self) -> type[Policy[Any]]:
        """It may import from its own folder. Raises `InputError`."""
        try:
            source = self.path.read_bytes()
            module_name = f"policy_{hashlib.sha256(bytes(self.path) + source).hexdigest()[:16]}"
            if module_name not in sys.modules:
                self._run(module_name, source)
        except Exception as error:
            raise InputError(
                f"policy.name: {self.path.name} cannot be loaded: {type(error).__name__}: {error}"
            ) from error
        policies = {
            name: it
            for name, it in vars(sys.modules[module_name]).items()
            if isinstance(it, type) and issubclass(it, Policy) and hasattr(it, "capabilities")
        }
        if self.name not in policies:
            hint = suggestion(self.name, policies)
            raise InputError(
                f'policy.name: {self.path.name} has no Policy "{self.name}" with capabilities; {hint}'
            )
        return policies[self.name]

    def _run(self, module_name: str, source: bytes) -> None:
        spec = importlib.util.spec_from_file_location(module_name, self.path)
        assert spec is not None
        sys.modules[module_name] = module = importlib.util.module_from_spec(spec)
        if str(self.path.parent) not in sys.path:
            sys.path.append(str(self.path.parent))
        try:
            exec(compile(source, self.path, "exec"), vars(module))
        except BaseException:
            del sys.modules[module_name]
            raise

    def __setstate__(self, state: dict[str, Any]) -> None:
        """In the policy's own process."""
        vars(self).update(state)
        self.load()
