"""Copy the example into a folder, with the plant sped up and every time scaled to match.

python faster.py SPEED FOLDER
"""

import argparse
import re
from pathlib import Path

SHORTEST_PERIOD = 0.1
"""Seconds. An ordinary computer keeps to this while it does other work."""

FASTEST = 50
"""The shortest period is then 5 s of the plant's time. No longer one was tried."""

_SETTING = re.compile(r"\b(speed|period|ti|pv_filter|balance_time) = ([\d.]+)")


def sped_up(text: str, speed: float) -> str:
    def scaled(setting: re.Match[str]) -> str:
        key, value = setting[1], float(setting[2])
        value = value * speed if key == "speed" else value / speed
        if key == "period":
            value = max(value, SHORTEST_PERIOD)
        return f"{key} = {value:g}"

    return _SETTING.sub(scaled, text)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("speed", type=float, help=f"times faster than the plant, 1 to {FASTEST}")
    parser.add_argument("folder", type=Path, help="where to write ricker.toml and plant.toml")
    arguments = parser.parse_args()
    here = Path(__file__).resolve().parent
    if not 1 <= arguments.speed <= FASTEST:
        parser.error(f"the speed must be from 1 to {FASTEST}.")
    if arguments.folder.resolve() == here:
        parser.error("that would overwrite the example. Name another folder.")
    arguments.folder.mkdir(parents=True, exist_ok=True)
    for name in ("ricker.toml", "plant.toml"):
        text = sped_up((here / name).read_text("utf-8"), arguments.speed)
        (arguments.folder / name).write_text(text, "utf-8")


if __name__ == "__main__":
    main()
