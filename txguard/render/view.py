"""What a result shows. The terminal, the JSON and the page are three renderings of one view."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

from guard.errors import FROM_STUBS, Assumption
from txguard.render.charts import Chart


class Grid(NamedTuple):
    headers: list[str]  # none for rows of a label and a text
    rows: list[list[str]]
    text_columns: tuple[int, ...] = (0,)  # the others are set right, as numbers
    detail_columns: int = 0  # so many at the end are only for the page
    curves: Sequence[Sequence[float]] = ()  # by row, from 0 to 1: the terminal's stand-in for a chart


class Abridged(NamedTuple):
    """A table of which the terminal shows less than the page, or nothing. Each is made when it is shown."""

    brief: Callable[[], Grid] | None
    whole: Callable[[], Grid]
    caption: str = ""


class Formula(NamedTuple):
    """Only for the page."""

    text: str
    is_quote: bool = False  # wording to be copied, and no formula


class Detail(NamedTuple):
    """A paragraph that is only for the page."""

    text: str


Block = str | Detail | Formula | Chart | Grid | Abridged  # a string is a paragraph


class Section(NamedTuple):
    title: str
    blocks: Sequence[Block]
    headed: bool = False  # whether the terminal, too, needs the title
    page_only: bool = False
    subtitle: str = ""
    folded: bool = False  # on the page, until the reader opens it


class Verdict(NamedTuple):
    """Within, over, or not proven."""

    text: str
    compliant: bool  # whether the limits are shown to be held
    met: bool = True  # whether all else that was tested passed
    proven: bool = True  # False if the data shows neither that they are held nor that they are exceeded
    marked: bool = False  # a pass at a price that must not be overlooked

    @classmethod
    def not_proven(cls, why: str) -> "Verdict":
        return cls(f"NOT PROVEN: {why}.", compliant=False, proven=False)

    @property
    def passed(self) -> bool:
        return self.compliant and self.met


@dataclass(frozen=True)
class View:
    title: str
    figures: Mapping[str, Any]  # the JSON, but for the verdict and the warnings
    verdict: Verdict | None = None
    notes: Sequence[str] = ()
    sections: Sequence[Section] = ()
    warnings: Sequence[str] = ()  # each `Assumption` among them is shown under the verdict
    written: Sequence[str] = ()  # sentences on the files that were written; not for the page

    @property
    def assumptions(self) -> list[str]:
        return list(dict.fromkeys(warning for warning in self.warnings if isinstance(warning, Assumption)))

    @property
    def other_warnings(self) -> list[str]:
        return [warning for warning in self.warnings if not isinstance(warning, Assumption)]

    @property
    def conclusive(self) -> bool:
        """An assumption can only have lowered a result, so it leaves no doubt about one that is over.

        What stubs produced shows nothing either way.
        """
        if not (self.verdict and self.verdict.proven) or FROM_STUBS in self.assumptions:
            return False
        return not (self.verdict.compliant and self.assumptions)

    @property
    def tone(self) -> Literal["good", "marked", "bad"]:
        if self.status:
            return "bad"
        return "good" if self.conclusive and self.verdict and not self.verdict.marked else "marked"

    @property
    def status(self) -> int:
        return 0 if not self.verdict or self.verdict.passed else 1

    def adding(self, figures: Mapping[str, Any], *sections: Section) -> "View":
        return replace(self, figures={**self.figures, **figures}, sections=[*self.sections, *sections])

    def with_warnings(self, more: Sequence[str]) -> "View":
        return replace(self, warnings=[*self.warnings, *(each for each in more if each not in self.warnings)])

    def held_to(self, strict: bool) -> "View":
        """If `strict`, a pass that rests on an assumption is not proven."""
        if not (strict and self.verdict and self.verdict.passed and self.assumptions):
            return self
        text = f"NOT PROVEN: --strict allows no assumption. If those below hold: {self.verdict.text}"
        return replace(self, verdict=Verdict(text, compliant=False, proven=False))

    def to_dict(self) -> dict[str, Any]:
        """Only what JSON can hold, so that a program reads the same from either."""
        found = dict(self.figures)
        if self.verdict:
            found |= {
                "compliant": self.verdict.compliant,
                "conclusive": self.conclusive,
                "verdict": self.verdict.text,
            }
        found |= {"assumptions": self.assumptions, "warnings": self.warnings}
        return dict(json.loads(json.dumps(found, allow_nan=False)))
