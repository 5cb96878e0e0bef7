"""A scenario with its ranges still open: from a file, a folder, a shipped suite or Python."""

import json
import zlib
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any, Self

import numpy as np
import yaml
from pydantic import ValidationError

from ...core.errors import WideberthError, require
from ...core.io.files import natural_order, read_text, read_yaml
from .schema import PARTS, Draws, Instance

SUITES = Path(__file__).parents[1] / "suites"

_SUFFIXES = (".yaml", ".yml")
_MOST_FILES = 10_000


@lru_cache(maxsize=256)  # Each episode asks again.
def _line_of(text: str, keys: tuple[str | int, ...]) -> int:
    """Of the deepest of the keys that the text has."""
    node, line = yaml.compose(text.expandtabs(2), yaml.SafeLoader), 0
    for key in keys:
        if isinstance(node, yaml.MappingNode):
            mark, node = next(((name, value) for name, value in node.value if name.value == key), (None, None))
        elif isinstance(node, yaml.SequenceNode) and isinstance(key, int) and key < len(node.value):
            mark = node = node.value[key]
        else:
            break
        line = mark.start_mark.line if mark else line
    return line + 1


def _cause(error: Any) -> str:
    keys = [key for key in error["loc"] if isinstance(key, str)]
    if error["type"] == "extra_forbidden":
        part = PARTS[keys[-2]] if len(keys) > 1 else Instance
        choices = ", ".join(field.alias or name for name, field in part.model_fields.items())
        return f"there is no key {keys[-1]!r} here. Choose from {choices}"
    where = ".".join(keys) + ": " if keys else ""
    if error["type"] == "missing":
        return f"{where}{'a value is' if isinstance(error['loc'][-1], int) else 'this is'} missing"
    if error["type"] == "value_error":
        return where + str(error["ctx"]["error"])
    if error["type"] == "model_type":
        return f"{where}give `name: value` pairs here"
    shown = f", not {error['input']!r}"[:60] if isinstance(error["input"], str | int | float) else ""
    return where + error["msg"].replace("Input should", "it must").replace("Tuple", "it").replace("List", "it") + shown


class ScenarioSpec:
    """A family of episodes. The keyword arguments are the keys of a scenario file, and hold the same lists and dicts.

    Any number may be a range, `[low, high]`, which each episode's seed draws from.
    """

    def __init__(self, name: str, /, **content: Any) -> None:
        self._adopt(name, content, None)

    @classmethod
    def read(cls, path: str | Path) -> Self:
        """It is named after the file."""
        spec, path = cls.__new__(cls), Path(path)
        spec._adopt(path.stem, read_yaml(path), path.absolute())
        return spec

    def _adopt(self, name: str, content: dict[str, Any], path: Path | None) -> None:
        self.name, self._content, self.path = name, content, path
        self._validated(Draws(max))
        self.lowest = self._validated(Draws(min))

    def _validated(self, draws: Draws) -> Instance:
        try:
            return Instance.model_validate(self._content, context=draws)
        except ValidationError as error:
            # A misspelt key is the cause of whatever else is missing.
            first = min(error.errors(), key=lambda each: each["type"] != "extra_forbidden")
            raise WideberthError(f"{self.place(*first['loc'])}: {_cause(first)}.") from error

    def place(self, *keys: str | int) -> str:
        """Where these keys are, for an error message."""
        if not self.path:
            return f"the scenario {self.name!r}"
        return f"{self.path}, line {_line_of(read_text(self.path), keys)}"

    def require(self, condition: object, cause: str, *keys: str | int) -> None:
        if not condition:
            raise WideberthError(f"{self.place(*keys)}: {cause}.")

    def draw(self, rng: np.random.Generator) -> Instance:
        return self._validated(Draws(lambda low, high: float(rng.uniform(low, high))))

    @property
    def map_path(self) -> Path | None:
        """A file names its map from its own folder."""
        if self.lowest.map is None:
            return None
        return (self.path.parent if self.path else Path.cwd()) / self.lowest.map

    @cached_property
    def digest(self) -> str:
        """It changes with anything that changes the episodes."""
        drawn = self.draw(np.random.default_rng(0))
        both = [
            each.model_dump(exclude={"description", "held_out"}, exclude_defaults=True) for each in (drawn, self.lowest)
        ]
        return f"{zlib.crc32(json.dumps(both).encode()):08x}"


def find_specs(wanted: str) -> list[ScenarioSpec]:
    """`wanted` is a file, a folder, or shipped suites and their files, as in `urban,ncap/CPNA-25`."""
    paths = [Path(wanted)] if Path(wanted).exists() else [_shipped(name.strip()) for name in wanted.split(",")]
    files = []
    for path in paths:
        inside = [file for file in path.glob("[!.]*") if file.suffix.lower() in _SUFFIXES] if path.is_dir() else [path]
        require(inside, f"{path} holds no .yaml files.")
        files += natural_order(inside)
    require(len(files) <= _MOST_FILES, f"{wanted} has {len(files):,} scenario files; the limit is {_MOST_FILES:,}.")
    return [ScenarioSpec.read(file) for file in files]


def _shipped(name: str) -> Path:
    files = sorted(SUITES.glob("*/*.yaml"))
    known = {file.parent.name: file.parent for file in files} | {
        f"{file.parent.name}/{file.stem}": file for file in files
    }
    found = next((path for key, path in known.items() if key.lower() == name.lower()), None)
    if found is None:
        suite = name.partition("/")[0].lower()
        choices = [key for key in known if key.startswith(f"{suite}/")] or [key for key in known if "/" not in key]
        raise WideberthError(
            f"{name} is no file, folder or shipped suite. Choose a path, or from {', '.join(choices)}."
        )
    return found
