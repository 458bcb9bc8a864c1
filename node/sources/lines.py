"""Reading a stream's items, which are lines of text or a program's own rows. No I/O.

Cells, headers, numbers and times are read as a table's are.
"""

import itertools
import math
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from ...protocol.errors import count, suggestion
from ...protocol.feeds import NODE, RowFeed
from ...protocol.names import tidy
from ..tables import Note
from ..tables import cells as cell
from ..tables.clock import Clock
from ..tables.header import Header, candidates
from . import objects
from .expressions import LIKE_A_NAME, open_names, settled
from .objects import ABSENT
from .readings import Readings

# What an embedding program or an inlet may hand over.
Item = str | Mapping[str, object] | Sequence[object]

# An object may follow a topic or a log's prefix, which has no delimiter of CSV in it.
OBJECT_START = re.compile(r"""(?:\[[^,;{}\]]*\])*+[^,;|\t{"#]*+(?=\{\s*["'\w])|(?=[{[])""")
# What pandas and numpy have for a value that is missing.
_NOTHING = ("NoneType", "NAType", "NaTType", "MaskedConstant")
_LATEST_TIME = 1e19


class LineParser:
    """CSV without a header has any node and time, the inputs, and then the output.

    Unless `positional`, such lines are refused. If it `settles`, an input stops being an
    expression once a field of that name comes, and `readings` is then replaced.
    """

    def __init__(
        self,
        node: str,
        feed: RowFeed,
        note: Note = lambda _: None,
        *,
        positional: bool = True,
        settles: bool = True,
    ) -> None:
        self._node, self.feed, self._note = node, feed, note
        self._dialect, self._by_position, self._settles = feed.dialect, positional, settles
        self._numbers = cell.Numbers(feed.dialect.missing)
        self.clock = Clock(feed.dialect.time_format, feed.dialect.timezone, epochs=feed.in_seconds)
        self.time: float | None = None  # of the latest row, if rows have one
        self.named: list[str] = []  # the `open_names` that have turned out to be fields
        self._header: Header | None = None
        self._header_line = self._bad_header = ""
        self._latest: Mapping[str, object] = {}
        self._topics: dict[str, str] = {}  # by field
        self._prepare()

    def _prepare(self) -> None:
        feed = self.feed
        self.readings = Readings(self._node, feed)
        self._open_names = open_names(feed.model) if self._settles else []
        # What a row must hold in these fields, to be this node's.
        self._filter = {feed.node_column: self._node} if feed.node_column else {}
        self._filter |= {name: tidy(text) for name, text in self._dialect.where.items()}
        self._labels = [*self._filter, *feed.time_columns, *filter(None, [feed.name_column])]
        self._fields = [feed.value_column] if feed.value_column else self.readings.wanted
        self._wanted = self._labels + self._fields
        # A sensor with no reference has no output at all.
        inputs = [name for name in self._fields if name != self.readings.output]
        self._required = self._labels + (inputs or self._fields)
        # Whether a line may bring only some of the values.
        own_references = feed.reference and not feed.reference.separate
        self._joins = bool(feed.time_step or feed.hold or own_references)
        self._locate()

    def parse(self, item: Item) -> list[float] | None:
        """A value for each of `readings.columns`, or None for what is no row of this node.

        Raises ValueError with the cause.
        """
        found = self._values(item)
        if found is None:
            return None
        given = dict(zip(self._wanted, found, strict=True))
        if self._is_foreign(given):
            return None
        feed, columns = self.feed, self.readings.columns
        values = given
        if feed.name_column and feed.value_column:
            label = tidy(str(given[feed.name_column]))
            own = [name for name in self.readings.wanted if tidy(name) == label]
            if not (values := dict.fromkeys(own, given[feed.value_column])):
                return None
        row = [self._number(name, values.get(name)) for name in columns]
        if feed.time_columns:
            # Each quantity may come by a way of its own, and so pass a repeated hour on its own.
            series = next((n for n, v in zip(columns, row, strict=True) if not math.isnan(v)), "")
            self.time = self._read_time([given[name] for name in feed.time_columns], series)
        return row

    @property
    def has_header(self) -> bool:
        return self._header is not None

    def hint(self, name: str) -> str:
        """The end of a message about a field that the latest object lacked."""
        if objects.look_up(self._latest, name) is not ABSENT:
            return ""
        found = itertools.islice(objects.paths(self._latest), 100)
        return suggestion(name, [path for path in found if path not in self._wanted])

    def state(self) -> dict[str, Any]:
        """What later lines need of the earlier ones."""
        clock = {"day_first": self.clock.day_first, "recent": dict(self.clock.recent)}
        return {"named": list(self.named), "header": self._header_line, **clock}

    def restore(self, state: dict[str, Any]) -> None:
        self._settle(lambda name: name in state["named"])
        if state["header"]:
            self._take_header(state["header"])
        self.clock.day_first = state["day_first"]
        self.clock.recent = {name: (last, gap) for name, (last, gap) in state["recent"].items()}

    def _settle(self, is_field: Callable[[str], bool]) -> None:
        own = {name: name.replace(NODE, self._node) for name in self._open_names}
        if found := [name for name in own if is_field(own[name])]:
            self.named += [own[name] for name in found]
            model = settled(self.feed.model, found.__contains__)
            self.feed = self.feed.model_copy(update={"model": model})
            self._prepare()

    def _is_foreign(self, given: Mapping[str, object]) -> bool:
        return any(
            given[name] is not ABSENT and tidy(str(given[name])) != text
            for name, text in self._filter.items()
        )

    def _values(self, item: Any) -> list[object] | None:
        """One for each of `_wanted`."""
        if isinstance(item, bytes):
            item = item.decode(errors="replace")
        if isinstance(item, str):
            line = item.strip("\ufeff\r\n\0 ")
            if start := OBJECT_START.match(line):
                item = objects.parse(line[start.end() :])
            elif self._header or self._dialect.columns:
                return self._csv(line)
            elif message := objects.parse_message(line):
                if (item := self._message(*message)) is None:
                    return None
            elif (item := objects.parse_pairs(line)) is None:
                return self._csv(line)
        if not isinstance(item, Mapping):
            item = self._named(item)
        return self._by_name(item) if isinstance(item, Mapping) else self._positional(item)

    def _by_name(self, item: Mapping[str, object]) -> list[object] | None:
        self._latest, name_column = item, self.feed.name_column
        if self._open_names:
            label = objects.look_up(item, name_column) if name_column else None
            self._settle(lambda name: name == label or objects.look_up(item, name) is not ABSENT)
        given = {name: objects.look_up(item, name) for name in self._wanted}
        if self._is_foreign(given):
            return None
        has_some = any(given[name] is not ABSENT for name in self._fields)
        for name in self._labels if self._joins and has_some else self._required:
            if given[name] is ABSENT:
                hint = self.hint(name)
                if has_some and name in self._fields and "did you mean" not in hint:
                    hint = "; if values come on separate lines, set data.hold or data.time_step"
                raise ValueError(f'it has no "{name}"{hint}')
        return [None if given[name] is ABSENT else given[name] for name in self._wanted]

    def _message(self, topic: str, value: str) -> dict[str, object] | None:
        """A bare value is named by its topic, or by the topic's last level."""
        self._settle(topic.__eq__)
        fields = {cell.fold(name): name for name in self._fields}
        name = fields.get(cell.fold(topic)) or fields.get(cell.fold(topic.rpartition("/")[2]))
        if not name:
            return None
        if (first := self._topics.setdefault(name, topic)) != topic:
            raise ValueError(
                f'"{name}" has come on both {first[:80]} and {topic[:80]}; give a node only its '
                "own topics, or name the whole topic in the scenario"
            )
        return {name: value}

    def _named(self, row: Any) -> dict[str, object] | list[object]:
        """A named tuple, a record or a pandas row goes by its fields, if they are the columns."""
        fields = getattr(row, "_fields", None) or getattr(
            getattr(row, "dtype", None), "names", None
        )
        if not fields and hasattr(row, "keys"):
            fields = list(row.keys())
        values = list(row)
        if not fields and len(values) == len(self._dialect.columns):
            fields = self._dialect.columns
        folded = [cell.fold(str(field)) for field in fields or ()]
        self._settle(lambda name: cell.fold(name) in folded)
        wanted = [*map(cell.fold, self._wanted)]
        known = {name: i for i, name in enumerate(folded) if name in wanted}
        enough = all(cell.fold(name) in known for name in self._required)
        if not enough and all(wanted[i : i + 1] == [name] for name, i in known.items()):
            return values
        return dict(zip(map(str, fields or ()), values, strict=False))

    def _csv(self, line: str) -> list[object] | None:
        if not line.strip(",;\t| ") or line.startswith("sep="):
            return None
        may_be_header = self._header is None or cell.fold(self._required[0]) in line.casefold()
        if self._dialect.columns:
            if not any(map(str.isdigit, line)) and may_be_header:
                return None
        elif may_be_header and self._take_header(line):
            return None
        if line[0] == "#" and (line[1:2] in " #" or cell.ANNOTATION.match(line)):
            return None
        if self._header is None and self._dialect.columns:
            self._take_stated_header(line)
        if self._header is None:
            if self._bad_header:
                raise ValueError(self._bad_header)
            return self._positional([*cell.split(line, self._delimiter(line))])
        row, width = cell.split(line, self._header.delimiter), len(self._header.names)
        last = max(place or 0 for place in self._places[: len(self._required)])
        # Between spaces, a short line does not say which cell it lacks.
        short = self._dialect.columns and self._header.delimiter == " " and len(row) < width - 1
        if short or len(row) <= last or "".join(row[width:]).strip():
            raise ValueError(f"it has {count(len(row), 'cell')} where the header has {width}")
        if self.feed.name_column and self._open_names:
            self._settle(tidy(row[self._header.place(self.feed.name_column) or 0]).__eq__)
        return [row[i] if i is not None and i < len(row) else None for i in self._places]

    def _delimiter(self, line: str) -> str:
        return self._dialect.delimiter or next((d for d in ";\t|," if d in line), " ")

    def _locate(self) -> None:
        header = self._header
        self._places = [header.place(name) for name in self._wanted] if header else []

    def _take_stated_header(self, line: str) -> None:
        header = Header(0, self._delimiter(line), self._dialect.columns)
        if (found := len(cell.split(line, header.delimiter))) < len(header.names) - 1:
            raise ValueError(f"it has {count(found, 'cell')}, and data.columns {len(header.names)}")
        self._settle_by(header)
        self._header = header
        self._locate()

    def _settle_by(self, header: Header) -> None:
        self._settle(lambda name: header.place(name) is not None)

    def _take_header(self, line: str) -> bool:
        for header in candidates(line, 1, self._dialect.delimiter):
            self._settle_by(header)
            absent = [name for name in self._wanted if header.place(name) is None]
            if not set(absent) & set(self._required):
                if absent and header != self._header:
                    self._note(
                        f'the input has no column "{absent[0]}", so it only gets predictions'
                    )
                self._header, self._header_line = header, line
                self._locate()
                return True
            if len(absent) < len(self._wanted) and not line.startswith("#"):
                # Reading the rows below it by position would take the wrong columns.
                names = [name.strip()[:40] for name in header.names[:100]]
                self._bad_header = f'the header has no "{absent[0]}"' + suggestion(absent[0], names)
        return False

    def _positional(self, values: list[object]) -> list[object]:
        if not self._by_position:
            raise ValueError("nothing names its values")
        if self._open_names and not str(values[-1] if values else "")[:1].isalpha():  # no title
            self._take_as_names()
        if len(values) not in (len(self._required), len(self._wanted)):
            names = ", ".join(self._wanted[:20])
            raise ValueError(f"it has {count(len(values), 'value')} for {names}")
        return values + [None] * (len(self._wanted) - len(values))

    def _take_as_names(self) -> None:
        """With no header, nothing else can tell a name from an expression."""
        before = len(self.named)
        self._settle(lambda name: bool(LIKE_A_NAME.fullmatch(name)))
        for name in self.named[before:]:
            self._note(
                f'the lines have no header, so "{name}" is taken as the name of one value; if it '
                "is an expression, put spaces around its operator"
            )

    def _number(self, column: str, value: object) -> float:
        try:
            if type(value).__name__ in _NOTHING:
                return math.nan
            bounded = column in self.readings.bounded
            if isinstance(value, str):
                self._numbers.mark = self._dialect.decimal or self._mark(value)
                return self._numbers.read(value, bounded, column)
            if "complex" in type(value).__name__:
                raise ValueError(f"{value} is complex, and only real numbers can be learned from")
            return self._numbers.check(float(value), bounded)  # type: ignore[arg-type]
        except (ValueError, TypeError, OverflowError) as cause:
            raise ValueError(f'"{column}": {cause}') from None

    def _mark(self, text: str) -> str:
        mark = cell.decimal_mark(text)
        if mark != "?" or "." in text:
            return "," if mark == "," else "."
        if self._header and self._header.delimiter == ";":
            return ","
        raise ValueError(f"the comma in {text!r} can be read two ways; set data.decimal")

    def _read_time(self, parts: list[object], series: str) -> float:
        whole = (int(p) if isinstance(p, float) and p.is_integer() else p for p in parts)
        time = self.clock.read([tidy(str(part)) for part in whole], series)
        if not abs(time) < _LATEST_TIME:
            raise ValueError(f"its time, {time:g}, is past the limit of {_LATEST_TIME:g}")
        return time
