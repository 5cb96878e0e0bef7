import argparse
import importlib
from pathlib import Path

NAMES = ("points", "backbone", "detector", "desnow", "rrt", "occlusion", "frenet", "tube", "parking", "drive")

parser = argparse.ArgumentParser("python -m benchmarks", description="Time wideberth beside its peers.")
parser.add_argument("names", nargs="*", help=f"any of {', '.join(NAMES)}; the default is all")
parser.add_argument("--scan", type=Path, help="a scan from all round the sensor; the default is a simulated one")
options = parser.parse_args()
if unknown := set(options.names) - set(NAMES):
    parser.error(f"there is no benchmark {', '.join(unknown)}")
for name in options.names or NAMES:
    benchmark = importlib.import_module(f"benchmarks.{name}")
    print(f"\n{benchmark.__doc__}")
    benchmark.run(options.scan)
