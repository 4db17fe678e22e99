"""What a loop does, as a table. The first row that fits wins. The manual prints the same rows."""

from collections.abc import Collection
from enum import Enum, IntEnum
from typing import NamedTuple

from loopwright.engine.codes import Mode, Reason


class Way(IntEnum):
    """The way from the loop's output to the plant."""

    OURS = 0
    TAKEN = 1  # by a loop downstream, by the PLC's handshake or by the leader of a standby pair
    REFUSED = 2  # the write failed, or the tag cannot be read
    LINK_DOWN = 3
    PARTLY_TAKEN = 4  # the loop needs all of its consumers, and only some follow


class Track(IntEnum):
    OFF = 0
    FOLLOW = 1  # `track` is on, and the loop has no `track_value`
    VALUE = 2
    BAD_VALUE = 3


class Inputs(IntEnum):
    GOOD = 0
    PENDING = 1
    BAD = 2


class Test(IntEnum):
    """What an experiment moves."""

    NONE = 0
    OUT = 1
    SP = 2


class Order(IntEnum):
    """Whether an operator's output has yet to be applied."""

    NONE = 0
    NEW = 1


class Shown(Enum):
    """Stands for a column's own reason."""

    PATH = "path"
    INPUT = "input"


class Output(IntEnum):
    NOTHING = 0  # it follows what is applied, and writes nothing
    HOLD = 1  # its own last output, or the applied one while the way is not its own
    LAW = 2
    OPERATOR = 3
    EXPERIMENT = 4
    TRACK_VALUE = 5


Condition = Collection[int] | None


class Rule(NamedTuple):
    target: Condition
    path: Condition
    track: Condition
    inputs: Condition
    test: Condition
    order: Condition
    shown: Reason | Shown
    output: Output
    runs_fault_timer: bool

    @property
    def conditions(self) -> tuple[Condition, ...]:
        """In the order of COLUMNS."""
        return self.target, self.path, self.track, self.inputs, self.test, self.order


COLUMNS = (Mode, Way, Track, Inputs, Test, Order)

ANY = None
OFF, MANUAL, AUTO, CASCADE = {Mode.OFF}, {Mode.MANUAL}, {Mode.AUTO}, {Mode.CASCADE}
CLOSED = AUTO | CASCADE
PARTLY, REFUSED = {Way.PARTLY_TAKEN}, {Way.REFUSED}
TAKEN = {Way.TAKEN, Way.PARTLY_TAKEN}
BROKEN = {Way.REFUSED, Way.LINK_DOWN}
NO_TRACK, FOLLOW, VALUE, BAD_VALUE = {Track.OFF}, {Track.FOLLOW}, {Track.VALUE}, {Track.BAD_VALUE}
PENDING, BAD = {Inputs.PENDING}, {Inputs.BAD}
NO_TEST, ON_OUT, ON_SP = {Test.NONE}, {Test.OUT}, {Test.SP}
TESTING = ON_OUT | ON_SP
NEW = {Order.NEW}
PATH, INPUT = Shown.PATH, Shown.INPUT
NOTHING, HOLD, LAW, OPERATOR, EXPERIMENT, TRACK_VALUE = Output

# fmt: off
RULES = tuple(Rule(*row) for row in (
    # target  path     track      inputs   test     order  shown            output       timer
    (OFF,     ANY,     ANY,       ANY,     ANY,     ANY,   Reason.OFF,      NOTHING,     False),
    (MANUAL,  REFUSED, NO_TRACK,  ANY,     NO_TEST, NEW,   PATH,            OPERATOR,    False),
    (ANY,     BROKEN,  FOLLOW,    ANY,     ANY,     ANY,   PATH,            NOTHING,     False),
    (ANY,     BROKEN,  ANY,       ANY,     ANY,     ANY,   PATH,            HOLD,        False),
    (ANY,     ANY,     FOLLOW,    ANY,     ANY,     ANY,   Reason.TRACKING, NOTHING,     False),
    (ANY,     ANY,     VALUE,     ANY,     ANY,     ANY,   Reason.TRACKING, TRACK_VALUE, False),
    (ANY,     TAKEN,   BAD_VALUE, ANY,     ANY,     ANY,   INPUT,           HOLD,        False),
    (ANY,     ANY,     BAD_VALUE, BAD,     ANY,     ANY,   INPUT,           HOLD,        True),
    (ANY,     ANY,     BAD_VALUE, ANY,     ANY,     ANY,   INPUT,           HOLD,        False),
    (CLOSED,  PARTLY,  ANY,       BAD,     ANY,     ANY,   INPUT,           HOLD,        True),
    (CLOSED,  TAKEN,   ANY,       BAD,     ANY,     ANY,   INPUT,           HOLD,        False),
    (ANY,     TAKEN,   ANY,       BAD,     TESTING, ANY,   INPUT,           HOLD,        False),
    (ANY,     TAKEN,   ANY,       ANY,     ANY,     ANY,   PATH,            HOLD,        False),
    (ANY,     ANY,     ANY,       BAD,     ON_OUT,  ANY,   INPUT,           EXPERIMENT,  True),
    (ANY,     ANY,     ANY,       BAD,     ON_SP,   ANY,   INPUT,           HOLD,        True),
    (CLOSED,  ANY,     ANY,       BAD,     ANY,     ANY,   INPUT,           HOLD,        True),
    (ANY,     ANY,     ANY,       ANY,     ON_OUT,  ANY,   Reason.TUNING,   EXPERIMENT,  False),
    (CLOSED,  ANY,     ANY,       PENDING, ANY,     ANY,   INPUT,           HOLD,        False),
    (ANY,     ANY,     ANY,       ANY,     ON_SP,   ANY,   Reason.TUNING,   LAW,         False),
    (MANUAL,  ANY,     ANY,       ANY,     ANY,     NEW,   Reason.MANUAL,   OPERATOR,    False),
    (MANUAL,  ANY,     ANY,       ANY,     ANY,     ANY,   Reason.MANUAL,   HOLD,        False),
    (CASCADE, ANY,     ANY,       ANY,     ANY,     ANY,   Reason.CASCADE,  LAW,         False),
    (AUTO,    ANY,     ANY,       ANY,     ANY,     ANY,   Reason.AUTO,     LAW,         False),
))
# fmt: on
