"""Runs the benchmarks named on the command line, or all of them."""

import importlib
import pkgutil
import sys

import bench

names = [module.name for module in pkgutil.iter_modules(bench.__path__) if not module.name.startswith("_")]
unknown = [name for name in sys.argv[1:] if name not in names]
if unknown:
    sys.exit(f"No benchmark is called {unknown[0]}. Choose from: {', '.join(names)}")

bench.OUTPUT_DIR.mkdir(parents=True, exist_ok=True)
met = [bench.show(name, importlib.import_module(f"bench.{name}").run()) for name in sys.argv[1:] or names]
sys.exit(0 if all(met) else 1)
