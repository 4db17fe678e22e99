"""A day of the Tennessee Eastman plant under each of three disturbances.

    python -m tests.benchmarks.tennessee_eastman [SEED [QUIET_HOURS]]

It exits with status 1 if a figure is more than 10 % worse than that of the simulator's controller.
"""

import sys

from tests.tennessee_eastman.comparison import QUIET_HOURS, compare

HOURS = 24
DISTURBANCES = (1, 4, 8)


def main(seed=1, quiet_hours=QUIET_HOURS):
    print(f"Deviation from set point over {HOURS} h, from hour {quiet_hours}, with seed {seed}.")
    print("| Disturbance | Loop | Largest: ours | theirs | ratio | RMS: ours | theirs | ratio |")
    print("|---|---|---|---|---|---|---|---|")
    verdicts = []
    for disturbance in DISTURBANCES:
        for name, (ours, theirs) in compare(disturbance, HOURS, seed, quiet_hours).items():
            pairs = (ours.largest, theirs.largest), (ours.rms, theirs.rms)
            cells = " | ".join(f"{a:.3g} | {b:.3g} | {a / b:.2f}" for a, b in pairs)
            print(f"| {disturbance} | `{name}` | {cells} |", flush=True)
            verdicts.append(ours.is_no_worse_than(theirs))
    return 0 if all(verdicts) else 1


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
