import argparse
import importlib
import subprocess
import sys
from pathlib import Path

NAMES = sorted(path.stem for path in Path(__file__).parent.glob("[a-z]*.py") if path.stem != "common")
LONG = (
    "calibrate",
    "fine_tuning",
    "full_size",
    "map_drives",
    "people",
    "people_causes",
    "recording",
    "ros",
    "ros_starts",
)

parser = argparse.ArgumentParser("python -m benchmarks", description="Time wideberth beside its peers.")
parser.add_argument("names", nargs="*", help=f"any of {', '.join(NAMES)}; the default is all but {', '.join(LONG)}")
parser.add_argument("--scan", type=Path, help="a scan from all round the sensor, for the benchmarks of one scan")
options = parser.parse_args()
if unknown := set(options.names) - set(NAMES):
    parser.error(f"there is no benchmark {', '.join(unknown)}")
if len(options.names) == 1:
    benchmark = importlib.import_module(f"benchmarks.{options.names[0]}")
    print(f"\n{benchmark.__doc__}")
    benchmark.run(options.scan)
else:
    # A process each, since frenetix leaves OpenMP with more threads than cores, which halves torch's speed.
    scan = ["--scan", str(options.scan)] if options.scan else []
    for name in options.names or [name for name in NAMES if name not in LONG]:
        if status := subprocess.call([sys.executable, "-m", "benchmarks", name, *scan]):
            sys.exit(status)
