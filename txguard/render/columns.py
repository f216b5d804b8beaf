"""One list of columns gives a table's grid and its JSON."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Generic, NamedTuple, TypeVar

from txguard.render.view import Grid

Item = TypeVar("Item")


class Column(NamedTuple, Generic[Item]):
    key: str  # in the JSON; empty if it is only shown
    heading: str = ""  # in the grid; empty if it is only in the JSON
    text: Callable[[Any], str] | str = ""  # a function, or a format such as "{:,} s". Empty for words
    value: Callable[[Item], Any] | None = None  # by default, the item's entry or attribute `key`

    def of(self, item: Item) -> Any:
        if self.value:
            return self.value(item)
        return item[self.key] if isinstance(item, Mapping) else getattr(item, self.key)

    def cell(self, item: Item) -> str:
        if (value := self.of(item)) is None:
            return "-"
        return self.text(value) if callable(self.text) else (self.text or "{}").format(value)


def json_of(columns: Sequence[Column[Item]], item: Item) -> dict[str, Any]:
    return {column.key: column.of(item) for column in columns if column.key}


def grid_of(columns: Sequence[Column[Item]], items: Iterable[Item]) -> Grid:
    """A value of None is "-", and a column of nothing else is left out. Words are set left."""
    items = list(items)
    cells = [(column, [column.cell(item) for item in items]) for column in columns if column.heading]
    filled = [(column, own) for column, own in cells if set(own) - {"-", ""}]
    return Grid(
        [column.heading for column, _ in filled],
        [list(row) for row in zip(*(own for _, own in filled), strict=True)],
        tuple(index for index, (column, _) in enumerate(filled) if not column.text),
    )
