"""What a reader did not understand: it is quoted as an assumption, until the user says what it is."""

import re
from collections.abc import Iterable, Sequence

from guard.errors import Assumption, InputError, suggest
from sim.logs.sheets.cells import UNITS, fold, heading, plain, quote

_MAX_QUOTED = 5
_BRACKETED = re.compile(r"[(\[][^()\[\]]*[)\]]")
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DAY, _YEAR = r"[0-3]?\d", r"(?:19|20)\d\d"
_DATE_OR_TIME = re.compile(
    rf"\b{_YEAR}[-./]{_DAY}[-./]{_DAY}t?|\b{_DAY}[-./]{_DAY}[-./](?:{_YEAR}|\d\d)\b"
    rf"|\b(?:{_DAY}[-. ]+{_MONTH}|{_MONTH}(?: {_DAY},?)?)[- ]{_YEAR}\b"
    r"|[0-2]?\d:[0-5]\d(?::[0-5]\d(?:[.,]\d+)?)?(?: ?(?:utc|gmt)?[-+]\d\d:?\d\d)?"
)
# In whatever order, these say what a file is, and nothing of how its figures are to be taken.
_TITLE_WORDS = """
    table log report summary results data export record recording readings measurement measurements trace
    evaluation assessment calculation calculations analysis worksheet sheet exhibit test run bench lab
    rf radio exposure mpe sar fcc ised compliance maximum max permissible conducted output power powers
    tx transmit transmitter transmission transmissions airtime packet uplink meter sensor
    device product node gateway wifi wi fi wlan bluetooth ble lora lorawan putty txguard
    measured exported generated created recorded logged saved taken started date time am pm utc gmt z
    confidential the of for and on at by
"""
_NUMBER_WORD = re.compile(
    r"one|two|three|four|five|six|seven|eight|nine|ten|eleven|twelve|(?:thir|four|fif|six|seven|eigh|nine)teen"
    r"|(?:twen|thir|for|fif|six|seven|eigh|nine)ty|(?:dozen|hundred|thousand|million|pair|quarter|third)s?"
    r"|(?:four|fif|six|eigh|ten)ths?|\w+fold|once|twice|thrice|half|halved?|(?:doubl|tripl|quadrupl)ed?"
    r"|single|dual|twin|quad|both|per|each|every|percent|%|×"
)


def whole_name(text: str) -> str:
    """A heading as it is looked up: its words, less case and punctuation."""
    return " ".join(re.findall(r"[^\W_]+", fold(text)))


def is_plain_title(text: str) -> bool:
    """Whether it states no amount, dates and times aside. A table's own number is none."""
    return not has_amount(re.sub(r"(?i)^\W*table \d+\b|\b\w+['’]s\b", "", text))


def is_label(text: str) -> bool:
    """Whether the heading of an empty column is no more than that. It may be a note beside the header."""
    return len(_words(text)) <= 2 and not has_amount(text)


def has_amount(text: str) -> bool:
    """Whether, dates and times aside, the text has a figure, a number word, a unit or "per"."""
    return any(
        any(map(str.isnumeric, word)) or _NUMBER_WORD.fullmatch(word) or word in UNITS
        for word in _words(text)
    )


def _words(text: str) -> list[str]:
    return re.findall(r"[^\W_]+|[%×]", _DATE_OR_TIME.sub(" ", fold(re.sub(r"\bUS\b", "", text))))


class Told:
    """What --column, --ignore and --ignore-notes say. `has_options` is False for a command without them."""

    def __init__(
        self,
        columns: Sequence[str] = (),
        ignore: Sequence[str] = (),
        ignore_notes: bool = False,
        *,
        has_options: bool = True,
    ) -> None:
        self.is_empty = not (columns or ignore or ignore_notes)
        self._ignore_notes = ignore_notes
        self._has_options = has_options
        self._given: dict[str, tuple[str, str | None]] = {fold(old): (old, None) for old in ignore}
        for text in columns:
            old, _, new = text.rpartition("=")
            if not (old.strip() and new.strip()):
                fix = "Write it like 'Level=Power (dBm)'."
                raise InputError(f"{quote(text)} lacks a heading on each side of '='", fix, place="--column")
            if self._given.setdefault(fold(old), (old, new))[1] != new:
                raise InputError(f"{quote(old)} is given twice", "Keep the one you mean.", place="--column")
        self.renamed = [new for _, new in self._given.values() if new]
        self._used: set[str] = set()

    def headings(self, names: Sequence[str]) -> list[str | None]:
        """Each heading as it is to be read, or None if its column is ignored."""
        if not self._given:
            return list(names)
        return [self._heading(number, name) for number, name in enumerate(names, 1)]

    def check_used(self, names: Iterable[str]) -> None:
        """Raises InputError for an option that has matched no column."""
        for key, (old, new) in self._given.items():
            if key not in self._used:
                fix = suggest(old, filter(None, names))
                flag = "--column" if new else "--ignore"
                raise InputError(f"there is no column {quote(old)}", fix, place=flag)

    def unread(self, columns: Iterable[tuple[str, str]]) -> list[Assumption]:
        """The assumption about columns, each given as its heading or number and one of its cells."""
        if not (quoted := [f"{quote(name)} (holding {quote(cell)})" for name, cell in columns]):
            return []
        said = f"columns that were not understood are taken to add nothing: {_listed(quoted)}"
        return [self._advised(said, "Say what each is with --column HEADING=NAME, or --ignore HEADING")]

    def notes(self, above: Iterable[str], elsewhere: Iterable[str] = ()) -> list[str]:
        """The assumption about the text around a table. The first line `above` it may be a title.

        A title is no assumption. But one such as "Attenuator in line" matters, so it is shown as a warning.
        """
        lines = [text for text in above if plain(text) and not {*_words(text)} <= {*_TITLE_WORDS.split()}]
        titles = [text for text in lines[:1] if is_plain_title(text)]
        quoted = list(
            dict.fromkeys(quote(text) for text in (*lines[len(titles) :], *elsewhere) if plain(text))
        )
        found: list[str] = [f"{quote(text)} is taken for a title, and is not read" for text in titles]
        if quoted:
            said = f"text outside the table is taken to change nothing: {_listed(quoted)}"
            found.append(self._advised(said, "If that is so, give --ignore-notes"))
        return [] if self._ignore_notes else found

    def _advised(self, said: str, advice: str) -> Assumption:
        return Assumption(f"{said}. {advice if self._has_options else 'If that is so, remove it'}")

    def _heading(self, number: int, name: str) -> str | None:
        keys = (fold(name), fold(_BRACKETED.sub("", name)), fold(quote(name)[1:-1]), str(number))
        key = next((key for key in keys if key in self._given), None)
        if key is None:
            return name
        self._used.add(key)
        new = self._given[key][1]
        if new and not _BRACKETED.search(new) and not heading(new).units:
            return " ".join([new, *(_BRACKETED.findall(name)[-1:] or heading(name).units)])
        return new


def _listed(quoted: list[str]) -> str:
    more = f" and {len(quoted) - _MAX_QUOTED} more" if len(quoted) > _MAX_QUOTED else ""
    return ", ".join(quoted[:_MAX_QUOTED]) + more
