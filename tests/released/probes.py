"""What is asked of the release when its data is written, and of today's code in the tests. Public names only."""

import dataclasses
import inspect
from pathlib import Path

import numpy as np
import torch

import wideberth

DATA = Path(__file__).parent / "data"
NETWORKS = ("detector", "desnownet", "parking")


def seeded_cloud():
    """A 16-beam scan `[N, 4]` of a flat road, a wall 9 m ahead and dark flakes. `RandomState`'s stream is frozen."""
    random = np.random.RandomState(0)
    elevation, azimuth = np.meshgrid(np.radians(np.linspace(-20, -3, 16)), np.radians(np.linspace(-40, 40, 64)))
    elevation, azimuth = elevation.ravel(), azimuth.ravel()
    rays = np.c_[np.cos(elevation) * np.cos(azimuth), np.cos(elevation) * np.sin(azimuth), np.sin(elevation)]
    to_road = -1.73 / rays[:, 2]
    to_wall = np.where(np.abs(azimuth) < 0.2, 9 / rays[:, 0], np.inf)
    ranges = np.minimum(to_road, to_wall) + random.normal(0, 0.02, len(rays))
    is_flake = random.rand(len(rays)) < 0.1
    ranges[is_flake] *= random.uniform(0.3, 0.7, is_flake.sum())
    intensity = np.where(is_flake, 0.0, random.uniform(0.2, 0.8, len(rays)))
    return np.c_[rays * ranges[:, None], intensity].astype(np.float32)


def seeded_inputs(network):
    if network != "parking":
        return [seeded_cloud()]
    random = np.random.RandomState(0)
    return [random.rand(2, 3, 96, 96).astype(np.float32), random.randn(2, 5).astype(np.float32)]


def outputs_of(model_file, network):
    """What a TorchScript file gives for the seeded inputs, with torch alone."""
    with torch.inference_mode(), torch.jit.optimized_execution(False):
        outputs = torch.jit.load(model_file)(*map(torch.from_numpy, seeded_inputs(network)))
    return {name: value.numpy() for name, value in outputs.items()}


def arguments_of(function):
    parameters = inspect.signature(function).parameters.values()
    return [
        {"name": each.name, "kind": each.kind.name}
        | ({} if each.default is each.empty else {"default": repr(each.default)})
        for each in parameters
    ]


def describe(thing):
    """A function's arguments; or a class's fields, attributes and the arguments of its methods."""
    if not inspect.isclass(thing):
        return {"calls": {"()": arguments_of(thing)}}
    own = [base for base in thing.__mro__ if base.__module__.startswith("wideberth")]
    special = ("__init__", "__new__", "__call__", "__getitem__", "__len__")
    names = sorted({name for base in own for name in vars(base) if name in special or not name.startswith("_")})
    methods = [name for name in names if inspect.isroutine(getattr(thing, name))]
    fields = [field.name for field in dataclasses.fields(thing)] if dataclasses.is_dataclass(thing) else []
    return {
        "calls": {name: arguments_of(getattr(thing, name)) for name in methods},
        "attributes": sorted({*names, *fields} - set(methods)),
        "abstract": sorted(getattr(thing, "__abstractmethods__", ())),
    }


def public_api():
    """The public names, and the classes of what the two loaders return."""
    api = {name: describe(getattr(wideberth, name)) for name in wideberth.__all__}
    for loader in ("load_detector", "load_snow_remover"):
        api[f"{loader}()"] = describe(type(getattr(wideberth, loader)()))
    return api
