"""How an assignment describes a node's samples."""

from collections.abc import Callable
from typing import Annotated, ClassVar, Literal

from pydantic import Field

from . import limits
from .expressions import Expression, leaves
from .json_model import JsonModel
from .names import Name

# In the name of a column, this stands for the id of the node that reads it.
NODE = "{node}"

Deviation = Annotated[float, Field(ge=0)]
Vector = Annotated[list[float], Field(min_length=1, max_length=limits.DIMENSION)]


class Leg(JsonModel):
    """From `round` on, the truth is `start` + (n − `round`) · `velocity`."""

    round: int = Field(ge=0)
    start: Vector
    velocity: Vector | None = None


class SimulatedFeed(JsonModel):
    seed: int = Field(ge=0)


class CustomFeed(SimulatedFeed):
    """A user's generator makes the whole network's samples, and the node takes its own."""

    kind: Literal["custom"] = "custom"
    generator: Name  # the label of code that the node has loaded
    rounds: int = Field(ge=1, le=limits.ROUNDS)
    nodes: int = Field(ge=1, le=limits.NODES)
    dimension: int = Field(ge=0, le=limits.DIMENSION)  # 0 until a first run has shown it
    place: int = Field(default=0, ge=0)  # the node's, among the scenario's


class FormulaFeed(SimulatedFeed):
    path: list[Leg] = Field(min_length=1)
    drift_variance: Deviation = 0


class GaussianFeed(FormulaFeed):
    kind: Literal["gaussian"] = "gaussian"
    input_variance: Deviation
    noise_variance: Deviation
    input_covariance: list[Vector] | None = None  # in place of `input_variance`


class LocalizationFeed(FormulaFeed):
    kind: Literal["localization"] = "localization"
    position: tuple[float, float]
    sigma_alpha: Deviation
    sigma_beta: Deviation
    sigma_v: Deviation


class Dialect(JsonModel):
    """What a user has said about a file's form. Whatever is unset is detected."""

    encoding: str | None = None
    delimiter: str | None = Field(default=None, min_length=1, max_length=1)
    decimal: Literal[".", ","] | None = None
    time_format: str | None = None
    missing: list[str | float] = []
    columns: list[str] = []  # in place of a header
    timezone: str | None = None  # of the times that name none
    where: dict[str, str] = {}  # only the rows whose column holds that text
    sheet: str | None = None  # of a workbook


class Regression(JsonModel):
    """Inputs, each a column and a lag, that explain an output column. See `NODE`.

    An input that also has an entry in `expressions` is computed, unless the data turns out to
    have a column of its name.
    """

    kind: Literal["regression"] = "regression"
    inputs: list[tuple[str, Annotated[int, Field(ge=0, le=limits.LAG)]]]
    output: str
    scale: list[Annotated[float, Field(gt=0)]]
    intercept: bool = False
    expressions: dict[int, Expression] = {}  # by the input's place

    @property
    def reads(self) -> list[tuple[str, int]]:
        """Each column that the inputs use, with its lag."""
        found = []
        for place, input in enumerate(self.inputs):
            if expression := self.expressions.get(place):
                found += [(leaf.name, leaf.lag) for leaf in leaves(expression, "column")]
            else:
                found.append(input)
        return found


class Sighting(JsonModel):
    """Where a sensor stood, and the target as seen from there."""

    columns: ClassVar = ("x", "y", "range", "bearing")

    kind: Literal["sighting"] = "sighting"
    degrees: bool = False


class Ranges(JsonModel):
    """A column of distances from the feed's anchor."""

    kind: Literal["ranges"] = "ranges"
    output: str
    dimension: Literal[2, 3]


Model = Annotated[Regression | Sighting | Ranges, Field(discriminator="kind")]


class Layout(JsonModel):
    """Where rows hold their node, time and values."""

    dialect: Dialect = Dialect()
    node_column: str | None = None
    valid: dict[str, tuple[float, float]] = {}  # by column; a value outside is missing
    time_columns: list[str] = []
    name_column: str | None = None  # says which of the model's columns `value_column` holds
    value_column: str | None = None


class Reference(Layout):
    """The output's values are means over windows of time, which are aligned to the epoch.

    They are in `file` or on `topic`, laid out as this says, or else among the node's own rows.
    """

    output: str  # with a source of its own, the model's output is "", and only this names it
    window: float = Field(gt=0)
    stamp: Literal["start", "end"] = "start"  # the end of its window that a value's time names
    delay: float = Field(default=0, ge=0)  # from a window's end until a recorded value is known
    file: str | None = None
    topic: str | None = None
    serves: bool = True  # whether this node gets any of the values

    @property
    def separate(self) -> bool:
        return bool(self.file or self.topic)


class RowFeed(Layout):
    """What tables and streams share."""

    model: Model
    anchor: list[float] = []  # where the node stands, for `Ranges`
    time_step: float | None = Field(default=None, gt=0)
    hold: float | None = Field(default=None, gt=0)  # how long an input's last value stands
    in_seconds: bool = False  # whether the lengths of time were given with a unit
    reference: Reference | None = None

    @property
    def by_column(self) -> bool:
        """Whether nodes have columns of their own."""
        if isinstance(self.model, Sighting):
            return False
        names = [name for name, _ in self.model.reads] if isinstance(self.model, Regression) else []
        return any(NODE in name for name in [*names, self.model.output])


class TableFeed(RowFeed):
    """A user's file, inside the node's data folder. A `*` in its name stands for any text."""

    kind: Literal["table"] = "table"
    file: str


def reference_feed(feed: RowFeed) -> TableFeed:
    """How to read the source of a feed's reference: as rows that hold nothing but the output."""
    assert feed.reference
    return TableFeed(
        **{key: getattr(feed.reference, key) for key in Layout.model_fields},
        model=Regression(inputs=[], output=feed.reference.output, scale=[]),
        file=feed.reference.file or "",
        in_seconds=feed.in_seconds,
    )


class SpoolFeed(JsonModel):
    """A table that the orchestrator has already parsed: one row of floats per round."""

    kind: Literal["spool"] = "spool"
    model: Model
    file: str
    origin: str = ""  # how messages name a line of the user's file, up to its number
    later_origins: list[str] = []  # the same for the node's further files
    lessons: str = ""  # with a reference, the file that says what each round learns


class StreamFeed(RowFeed):
    kind: Literal["stream"] = "stream"


Feed = Annotated[
    GaussianFeed | LocalizationFeed | CustomFeed | TableFeed | SpoolFeed | StreamFeed,
    Field(discriminator="kind"),
]


def has_reference(feed: Feed) -> bool:
    """Whether its samples are windows' means, and so are not the readings that are answered."""
    if isinstance(feed, SpoolFeed):
        return bool(feed.lessons)
    return isinstance(feed, RowFeed) and feed.reference is not None


# What a feed may ask of a node beyond the first release, whose nodes ignore unknown fields.
FEED_ABILITIES: dict[str, Callable[[Feed], object]] = {
    "covariance": lambda feed: isinstance(feed, GaussianFeed) and feed.input_covariance,
    "columns": lambda feed: isinstance(feed, RowFeed) and feed.dialect.columns,
    "valid": lambda feed: isinstance(feed, RowFeed) and feed.valid,
    "range": lambda feed: isinstance(feed, RowFeed) and feed.anchor,
    "column-per-node": lambda feed: isinstance(feed, RowFeed) and feed.by_column,
    "reading-per-row": lambda feed: isinstance(feed, TableFeed) and feed.name_column,
    "time-step": lambda feed: isinstance(feed, TableFeed) and feed.time_step,
    "drift": lambda feed: isinstance(feed, FormulaFeed) and feed.drift_variance,
    "expression": lambda feed: (
        isinstance(feed, RowFeed | SpoolFeed)
        and isinstance(feed.model, Regression)
        and feed.model.expressions
    ),
    "hold": lambda feed: isinstance(feed, RowFeed) and feed.hold,
    "reference": has_reference,
    "several-files": lambda feed: isinstance(feed, TableFeed) and "*" in feed.file,
    "sheet": lambda feed: isinstance(feed, RowFeed) and feed.dialect.sheet,
    "stream-times": lambda feed: (
        isinstance(feed, StreamFeed) and (feed.time_columns or feed.time_step or feed.name_column)
    ),
    "timezone": lambda feed: isinstance(feed, RowFeed) and feed.dialect.timezone,
    "where": lambda feed: isinstance(feed, RowFeed) and feed.dialect.where,
}


def needs(feed: Feed) -> set[str]:
    """The abilities that a node must have for this feed."""
    return {name for name, asks in FEED_ABILITIES.items() if asks(feed)}
