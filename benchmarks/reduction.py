"""Time and peak memory of scenario reduction, against the scenarioreducer package.

    pip install scenarioreducer
    python benchmarks/reduction.py

Each measurement runs in its own process (Linux or macOS), so its peak memory includes Python and the data.
The exit status is 1 if a target is missed.
"""

import json
import resource
import subprocess
import sys
import time

import numpy as np

STEPS, KEPT = 24, 10


def wind_days(count):
    """Autocorrelated wind speeds through a power curve, as time × scenario."""
    scores = np.random.default_rng(0).normal(size=(STEPS, count))
    for step in range(1, STEPS):
        scores[step] = 0.9 * scores[step - 1] + np.sqrt(1 - 0.9**2) * scores[step]
    return 85 * (((8 + 2.5 * scores) ** 3 - 3**3) / (12**3 - 3**3)).clip(0, 1)


def with_gridstore(values):
    import pandas as pd

    from gridstore.scenarios.sets import ScenarioSet

    return ScenarioSet({"wind": pd.DataFrame(values)}).reduce(KEPT).array("wind")


def with_scenarioreducer(values):
    from ScenarioReducer import Fast_forward

    count = values.shape[1]
    return Fast_forward(values, np.full(count, 1 / count)).reduce(2, KEPT)[0]


def measure(name, count):
    reduce = {"gridstore": with_gridstore, "scenarioreducer": with_scenarioreducer}[name]
    # Imports and just-in-time compilation are not timed.
    reduce(wind_days(50))
    values = wind_days(count)
    start = time.perf_counter()
    kept = reduce(values)
    seconds = time.perf_counter() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(json.dumps({"seconds": seconds, "gb": peak / 1e9, "kept": kept.tolist()}))


def run(name, count):
    result = json.loads(subprocess.check_output([sys.executable, __file__, name, str(count)]))
    print(f"{name:16} {count:7,} × {STEPS} → {KEPT}: {result['seconds']:6.1f} s, {result['gb']:.2f} GB", flush=True)
    return result


def main():
    ours, theirs, large = run("gridstore", 10_000), run("scenarioreducer", 10_000), run("gridstore", 100_000)
    ratio = theirs["seconds"] / ours["seconds"]
    targets = {
        "the same scenarios in the same order": ours["kept"] == theirs["kept"],
        f"at least 10 times faster ({ratio:.0f} times)": ratio >= 10,
        "10,000 scenarios in under 1 GB": ours["gb"] < 1,
        "100,000 scenarios in under 2 GB": large["gb"] < 2,
    }
    for target, met in targets.items():
        print(f"{'met' if met else 'MISSED':7}{target}")
    return 0 if all(targets.values()) else 1


if __name__ == "__main__":
    if len(sys.argv) == 3:
        measure(sys.argv[1], int(sys.argv[2]))
    else:
        sys.exit(main())
