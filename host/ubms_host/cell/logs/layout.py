"""Chooses the columns to read, by their names and their first values."""

import re
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
import pyarrow as pa

from ubms_host.cell.logs import names, times
from ubms_host.cell.logs.header import Header, find_named, list_names
from ubms_host.cell.logs.numbers import decimal_marks, is_blank, is_number, parse_numbers, unit_beside
from ubms_host.cell.logs.records import Floats, LogError, Notes, ReadOptions

MIN_TEMPERATURE_C, MAX_TEMPERATURE_C = -100.0, 500.0  # beyond them a cycler reports an open sensor


@dataclass(frozen=True)
class Column:
    index: int
    name: str
    quantity: str
    unit: str | None  # None until the values settle it
    decimal: str = "."
    form: str | None = None  # the pattern in `times`, for a time that is no plain number


@dataclass(frozen=True)
class Layout:
    header: Header
    time: Column
    time_role: str  # test_time, clock or step_time
    date: Column | None  # where `time` holds only the time of day
    current: Column
    voltages: list[Column]  # of a pack's cells, if several
    temperature: Column | None
    counters: list[Column]  # one, or those for charge and for discharge
    state: Column | None
    step: Column | None
    clock: Column | None  # a date and time beside a test time, to check that one's unit
    written_by: str | None  # "board" or "convert": ubms's own files, whose sign is known

    @cached_property
    def measured(self) -> list[Column]:
        """The columns of numbers, but for the time."""
        return [self.current, *self.voltages, *filter(None, [self.temperature]), *self.counters]

    @cached_property
    def used(self) -> list[Column]:
        return [self.time, *self.measured, *filter(None, [self.date, self.state, self.step])]


def sample_values(header: Header, column: Column) -> Floats:
    """The column's first values, without those that are missing."""
    texts = pa.array(header.column(column.index), pa.string())
    values, _ = parse_numbers(texts, column.decimal, column.quantity, column.unit)
    return values[np.isfinite(values)]


def choose_columns(header: Header, options: ReadOptions, notes: Notes) -> Layout:
    chooser = _Chooser(header, options, notes)
    time, time_role = chooser.time()
    if date := chooser.date_of(time):
        time, time_role = replace(time, form=times.DATE), "clock"
    current = chooser.only("current")
    voltages = chooser.voltages()
    temperature, counters, state = chooser.temperature(), chooser.counters(), chooser.state()
    may_be_step_time = time_role == "step_time" or (time_role == "test_time" and not _is_test_time(time))
    step = next(iter(chooser.candidates("step", "step")), None) if may_be_step_time else None
    clock = next(iter(chooser.candidates("clock", "time")), None)
    known = {name.lower() for name in header.bare_names}
    written_by = None
    if {"time_s", "current_ma", "pack_mv"} <= known or {"time_s", "current_a", "cell1_v"} <= known:
        written_by = "board"
    elif {"time_s", "current_a", "voltage_v"} <= known:
        written_by = "convert"
    return Layout(
        header,
        time,
        time_role,
        date,
        current,
        voltages,
        temperature,
        counters,
        state,
        step,
        clock,
        written_by,
    )


def _is_test_time(column: Column) -> bool:
    fit = names.match("test_time", column.name)
    return fit is not None and fit.rank == 0


def ticks_every_row(header: Header, clock: Column) -> bool:
    texts = header.column(clock.index)
    return len(set(texts)) > 0.9 * len(texts)


class _Chooser:
    def __init__(self, header: Header, options: ReadOptions, notes: Notes) -> None:
        self._header, self._options, self._notes = header, options, notes
        self._taken: set[int] = set()
        self._ranks: dict[int, names.Match] = {}

    def time(self) -> tuple[Column, str]:
        if named := self._named("time"):
            roles = [role for role in ("step_time", "clock") if names.match(role, named.name)]
            options = [(named, roles[0] if roles else "test_time")]
        else:
            found = [
                (column, role)
                for role in ("test_time", "step_time", "clock")
                for column in self.candidates(role, "time")
                if role != "test_time"
                or not any(names.match(other, column.name) for other in ("step_time", "clock"))
            ]
            options = [(column, role) for column, role in found if self._has_values(column)]
            options.sort(key=self._time_preference)
            if not options:
                raise self._no_values("time", [column for column, _ in found])
        column, role = options[0]
        if column.form == times.TWO_PARTS:
            column = self._with_two_part_unit(column)
        elif column.form:
            column = replace(column, unit="s")
        if (
            column.form == times.DATE
            and len(set(self._header.column(column.index))) < len(self._header.sample) / 2
        ):
            self._notes.add(f"{column.name!r} is too coarse for the rows: most of them share their time.")
        return self._take(column), "clock" if column.form == times.DATE else role

    def date_of(self, time: Column) -> Column | None:
        """The column of dates that belongs to a time of day. A time that starts near zero is a duration."""
        first = self._header.sample[0]
        if time.form != times.DURATION or _is_test_time(time) or re.match(r"0+:0?0:", first[time.index]):
            return None
        for column in self.candidates("clock", "time"):
            if times.form_of(f"{first[column.index]} {first[time.index]}") == times.DATE:
                return self._take(column)
        return None

    def _time_preference(self, option: tuple[Column, str]) -> int:
        """Test time is best. A clock beats step time, which hides pauses, if it is fine enough."""
        column, role = option
        if role == "test_time" and column.form != times.DATE:
            return 0
        return 2 if role == "step_time" else 1 if ticks_every_row(self._header, column) else 3

    def _with_two_part_unit(self, column: Column) -> Column:
        """12:34.5 is minutes and seconds, but 12:34 may be hours and minutes. The unit is the last part's."""
        if (
            any(re.search("[.,]", text) for text in self._header.column(column.index))
            or "mm:ss" in column.name
        ):
            return replace(column, unit="s")
        if self._options.time_unit not in ("s", "min"):
            raise LogError(
                f"times like {self._header.sample[-1][column.index]!r} can be min:s or h:min. "
                "Give --time-unit s for the first, --time-unit min for the second."
            )
        return column

    def only(self, quantity: str) -> Column:
        """The one column of a quantity that every log has."""
        if named := self._named(quantity):
            return self._take(named)
        found = self.candidates(quantity, quantity)
        filled = [column for column in found if self._has_values(column)] or found[:1]
        if not filled:
            raise self._no_values(quantity, found)
        best, sureness = filled[0], self._ranks[filled[0].index]
        rivals = [
            other
            for other in filled
            if self._ranks[other.index].rank == sureness.rank
            and self._header.column(other.index) != self._header.column(best.index)
            and not (self._ranks[other.index].stem == sureness.stem and other.unit != best.unit)
        ]
        if rivals:
            raise LogError(
                f"the {quantity} can be any of {list_names([column.name for column in (best, *rivals)])}. "
                f"Choose by name or number with --{quantity}-column."
            )
        if sureness.rank == names.LOOSE_RANK:
            self._notes.add(
                f"Only its unit marks {best.name!r} as the {quantity}; --{quantity}-column changes that."
            )
        return self._take(best)

    def voltages(self) -> list[Column]:
        cells = {
            number: self._column(index, "voltage", names.split_unit("voltage", name)[1])
            for index, name in enumerate(self._header.names)
            if (number := names.cell_number(name))
        }
        wanted = self._options.cell
        if wanted is not None and (cells or wanted != 1):
            if wanted not in cells:
                has = f"cells {min(cells)} to {max(cells)}" if cells else "no voltages of single cells"
                raise LogError(f"there is no cell {wanted}: the log has {has}. Check --cell.")
            return [self._take(cells[wanted])]
        present = [cell for cell in cells.values() if self._has_values(cell)] or list(cells.values())
        if not present or self._options.voltage_column or self._options.series_cells:
            return [self.only("voltage")]
        if len(present) > 1:
            self._notes.add(f"The voltage is the mean of {len(present)} cells; --cell picks one.")
        return [self._take(cell) for cell in present]

    def temperature(self) -> Column | None:
        if self._options.temperature_column:
            return self._take(named) if (named := self._named("temperature")) else None
        ambient = self.candidates("ambient", "temperature")
        own = [column for column in self.candidates("temperature", "temperature") if column not in ambient]
        own += self._auxiliary_temperatures()
        for column in own + ambient:
            values = sample_values(self._header, column)
            # An input without a sensor reads far out of range, or exactly 0 beside one that works.
            if np.any((values > MIN_TEMPERATURE_C) & (values < MAX_TEMPERATURE_C) & (values != 0)):
                if column in ambient:
                    self._notes.add(f"The temperature is that of the surroundings, {column.name!r}.")
                return self._take(column)
        is_surely_meant = own and own[0].index in self._ranks and self._ranks[own[0].index].rank <= 1
        if own and not is_surely_meant:
            self._notes.add(f"{own[0].name!r} shows no temperature at the start and was left out.")
        return self._take(own[0]) if is_surely_meant else None

    def _auxiliary_temperatures(self) -> list[Column]:
        """General-purpose inputs, each followed by a column that holds its unit."""
        return [
            self._column(index, "temperature", unit)
            for index, (name, following) in enumerate(pairwise(map(names.squash, self._header.names)))
            if name.startswith("aux") and following in ("unit", "units") and index not in self._taken
            if (unit := names.unit_named("temperature", self._header.sample[0][index + 1]))
        ]

    def counters(self) -> list[Column]:
        if self._options.ah_column:
            return [self._take(named)] if (named := self._named("ah")) else []
        net, charged, discharged, either = (
            [column for column in self.candidates(role, "ah") if self._has_values(column)][:1]
            for role in ("net_ah", "charged_ah", "discharged_ah", "any_ah")
        )
        if "packmv" in map(names.squash, self._header.names):
            return []  # a board's capacity_mah is the size of the pack, not a counter
        chosen = net or (charged + discharged if charged and discharged else either)
        return [self._take(column) for column in chosen]

    def state(self) -> Column | None:
        if self._options.state_column:
            return self._take(named) if (named := self._named("state")) else None
        for column in self.candidates("state", "state"):
            if any(
                names.direction_of(text) != names.UNKNOWN for text in set(self._header.column(column.index))
            ):
                return self._take(column)
        return None

    def candidates(self, role: str, quantity: str) -> list[Column]:
        """The free columns whose names fit the role, the surest first."""
        found = {}
        for index, (name, bare) in enumerate(zip(self._header.names, self._header.bare_names, strict=True)):
            fit = names.match(role, name)
            if not fit and quantity not in ("time", "current", "voltage"):
                fit = names.match(role, bare)  # a units row may hold a sensor's name instead
            if fit and index not in self._taken:
                found[index] = fit
        self._ranks.update(found)
        by_rank = sorted(found, key=lambda index: found[index].rank)
        return [self._column(index, quantity, found[index].unit) for index in by_rank]

    def _named(self, quantity: str) -> Column | None:
        wanted = getattr(self._options, f"{quantity}_column")
        if not wanted or wanted.lower() == "none":
            return None
        found = find_named(self._header.names, wanted) or find_named(self._header.bare_names, wanted)
        if len(found) != 1:
            problem = f"there are {len(found)} columns" if found else "there is no column"
            raise LogError(
                f"{problem} called {wanted!r} among {list_names(self._header.names)}. "
                f"Give --{quantity}-column a name or a number."
            )
        name = self._header.names[found[0]]
        if found[0] in self._taken:
            raise LogError(
                f"{name!r} cannot be the {quantity} and something else too. Check --{quantity}-column."
            )
        column = self._column(found[0], quantity, names.split_unit(quantity, name)[1])
        if (
            quantity in names.SCALES
            and not (column.unit or column.form)
            and names.has_foreign_unit(quantity, name)
        ):
            raise LogError(f"the unit of {name!r} is not known. Give it with --{quantity}-unit.")
        return column

    def _column(self, index: int, quantity: str, unit: str | None) -> Column:
        name, texts = self._header.names[index], self._header.column(index)
        if quantity not in names.SCALES:
            return Column(index, name, quantity, None)
        unit = getattr(self._options, f"{quantity}_unit") or unit or unit_beside(quantity, texts)
        form = None
        if quantity == "time":
            forms = [times.form_of(text) for text in texts[:20] if not is_blank(text)]
            form = max(forms, key=forms.count, default=None)
        return Column(index, name, quantity, unit, "." if form else self._decimal(index, quantity), form)

    def _decimal(self, index: int, quantity: str) -> str:
        """The decimal mark that the column proves, or else the one that the rest of the table proves."""
        if self._options.decimal:
            return "," if self._options.decimal == "comma" else "."
        texts = self._header.column(index)
        certain, doubtful = decimal_marks(texts)
        if len(certain) == 1:
            return certain.pop()
        if len(self._table_marks) == 1:
            return next(iter(self._table_marks))
        if certain:  # both: the rarer one is reported where it stands
            return max(".,", key="".join(texts).count)
        if "," not in doubtful:
            return "."
        example = next(text for text in texts if "," in text)
        raise LogError(
            f"the comma in the {quantity} {example!r} can mark decimals or thousands. "
            "Give --decimal comma for the first, --decimal point for the second."
        )

    @cached_property
    def _table_marks(self) -> set[str]:
        rows = self._header.sample[:: len(self._header.sample) // 100 + 1]
        certain, _ = decimal_marks(text for row in rows for text in row)
        for index, name in enumerate(self._header.names):
            if not certain and (names.match("voltage", name) or names.cell_number(name)):
                # 3,712 can only be a few volts, or a few thousand millivolts.
                _, doubtful = decimal_marks(self._header.column(index))
                unit = self._options.voltage_unit or names.split_unit("voltage", name)[1]
                if doubtful and unit:
                    certain = doubtful if unit == "V" else {".", ","} - doubtful
        return certain

    def _has_values(self, column: Column) -> bool:
        return column.form is not None or any(map(is_number, self._header.column(column.index)))

    def _take(self, column: Column) -> Column:
        self._taken.add(column.index)
        return column

    def _no_values(self, quantity: str, columns: list[Column]) -> LogError:
        cause = f"there is no {quantity} column among {list_names(self._header.names)}"
        if columns:
            example = self._header.sample[0][columns[0].index]
            cause = f"{columns[0].name!r} holds {example[:40]!r}, which cannot be read as the {quantity}"
        return LogError(f"{cause}. Give the right column with --{quantity}-column.")
