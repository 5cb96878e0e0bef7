"""Planners from outside the package."""

import importlib
import importlib.util
import sys
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

from ...core.errors import WideberthError, require


@dataclass(frozen=True)
class CustomPlanner:
    """Your own planner.

    Args:
        source: package.module.Class, or path/to/file.py:Class.
        options: Keyword arguments for the class, after the mission and the random generator.
    """

    source: str
    options: dict[str, Any] = field(default_factory=dict)


def _import_file(path: Path) -> Any:
    name = f"wideberth_plugin_{path.stem}"
    specification = importlib.util.spec_from_file_location(name, path)
    assert specification and specification.loader
    sys.modules[name] = importlib.util.module_from_spec(specification)
    specification.loader.exec_module(sys.modules[name])
    return sys.modules[name]


@cache
def planner_class(source: str) -> Any:
    module, _, name = source.rpartition(":" if ":" in source else ".")
    try:
        # As with `python -m`, modules in the working folder can be named.
        if str(Path.cwd()) not in sys.path:
            sys.path.append(str(Path.cwd()))
        found = getattr(_import_file(Path(module)) if module.endswith(".py") else importlib.import_module(module), name)
    except Exception as error:
        raise WideberthError(f"the planner {source} does not load: {type(error).__name__}: {error}") from error
    require(callable(getattr(found, "act", None)), f"{source} is not a planner: it has no `act` method.")
    return found
