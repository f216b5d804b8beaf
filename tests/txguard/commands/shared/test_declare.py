import inspect
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import pytest

from guard import InputError
from txguard.commands.shared.declare import Option, OptionGroup, before_equals, command


@dataclass(frozen=True)
class Inner(OptionGroup):
    loss_db: Annotated[float, Option("", also="path_db", least=0, most=9)] = 0


@dataclass(frozen=True)
class Outer(OptionGroup):
    inner: Inner
    named: Annotated[Sequence[str], Option("", key=before_equals)] = ()


@command
def example(file: Annotated[Path, Option("")], *, outer: Outer) -> tuple:
    return file, outer


def test_a_group_is_given_as_keywords_and_arrives_whole():
    assert list(inspect.signature(example).parameters) == ["file", "loss_db", "path_db", "named"]
    assert example("a") == (Path("a"), Outer(Inner(0), ()))
    assert example("a", path_db=3, named={"x": 1})[1] == Outer(Inner(3), ["x=1"])
    assert example("a", named="x=1")[1].named == ["x=1"]


@pytest.mark.parametrize("given", [{"loss_db": 10}, {"loss_db": float("nan")}, {"loss_db": 1, "path_db": 2}])
def test_a_wrong_value_names_its_option(given):
    with pytest.raises(InputError, match="--loss-db"):
        example("a", **given)
