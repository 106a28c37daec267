"""The `igps` scenario over many seeds, and what late fixes do to a robot's error."""

import argparse
import math
from statistics import fmean

from support.late_fixes import TROUBLES, mean_error
from waypost.sim._scenarios import run_headless


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20, help="of the scenario")
    parser.add_argument("--late-seeds", type=int, default=5)
    options = parser.parse_args()
    if runs := [run_headless("igps", seed) for seed in range(options.seeds)]:
        print("failed seeds:", {run["seed"]: run["reason"] for run in runs if not run["success"]})
        for key in ("covered_error_m", "covered_error_deg", "handover_gap_s", "new_unit_pickup_s"):
            values = [math.inf if run[key] is None else run[key] for run in runs]
            worst = max(values)
            print(
                f"{key:20} mean {fmean(values):.4f}, worst {worst:.4f} (seed {values.index(worst)})"
            )
    seeds = range(options.late_seeds)
    for lidar in (False, True) if seeds else ():
        print(f"{'with' if lidar else 'without'} lidar; the unit's clock is an hour ahead")
        errors = {name: [mean_error(name, seed, lidar) for seed in seeds] for name in TROUBLES}
        for name, values in errors.items():
            worst = max(a / b for a, b in zip(values, errors["no unit"], strict=True))
            print(f"  {name:38}{1000 * fmean(values):6.1f} mm; at worst {worst:.2f} of no unit's")


if __name__ == "__main__":
    main()
