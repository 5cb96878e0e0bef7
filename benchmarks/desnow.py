"""Snow removal, from points to mask, beside DROR on SciPy's k-d tree with every core."""

from pathlib import Path

from benchmarks.common import race, whole_scan
from wideberth import load_snow_remover
from wideberth.evaluation.scoring.snow_baselines import Dror, GatedDror


def run(scan: Path | None) -> None:
    cloud, remover = whole_scan(scan), load_snow_remover()
    filters = {f"DeSnowNet, {len(cloud):,} points": remover, "  DROR": Dror(), "  gated DROR": GatedDror()}
    race({name: lambda clean=clean: clean(cloud) for name, clean in filters.items()}, repeats=21)
