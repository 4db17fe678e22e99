"""Prints the table of modes as docs/modes.md has it."""

from loopwright.engine import MODE_NAMES, Reason
from loopwright.engine.modes import RULES

HEADINGS = ("Target", "Path", "Track", "Inputs", "Test", "Order", "Shown", "Output", "Timer")


def words(member):
    return member.name.lower().replace("_", " ")


def cells(rule):
    yield from (", ".join(map(words, sorted(cell or ()))) for cell in rule.conditions)
    is_own = isinstance(rule.shown, Reason)
    yield f"`{MODE_NAMES[rule.shown.mode]}`" if is_own else f"the {words(rule.shown)}'s"
    yield words(rule.output)
    yield "runs" if rule.runs_fault_timer else ""


def markdown():
    rows = [HEADINGS, ["---"] * len(HEADINGS), *map(cells, RULES)]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


if __name__ == "__main__":
    print(markdown())
