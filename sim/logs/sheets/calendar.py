"""Saying a time of a log as the log itself does."""

from datetime import date, timedelta
from typing import NamedTuple

_DAY_MS = 86_400_000
_UNIX_YEARS_S = (1e9, 4.2e9)  # 2001 to 2103: no timer runs that long


class Calendar(NamedTuple):
    """Where the log's time 0 lies."""

    day: date | str  # as written, if the day or the month may come first; empty if the log has no dates
    clock_s: float  # since that day's midnight
    zone: str = ""

    def later(self, by_s: float) -> "Calendar":
        return self._replace(clock_s=self.clock_s + by_s)

    def text(self, time_s: float) -> str:
        """To the millisecond, and in ISO 8601 if the date is known."""
        days, ms = divmod(round((self.clock_s + time_s) * 1000), _DAY_MS)
        clock = f"{ms // 3_600_000:02}:{ms // 60_000 % 60:02}:{ms % 60_000 / 1000:06.3f}{self.zone}"
        if isinstance(self.day, date) and 1 <= self.day.toordinal() + days <= date.max.toordinal():
            return f"{self.day + timedelta(days)} {clock}"
        return f"{self.day} {clock}".strip() + (f" ({days:+} d)" if days else "")


UNIX = Calendar(date(1970, 1, 1), 0, "Z")


def unix_calendar(time_s: float) -> Calendar | None:
    """For a log of plain numbers, one of which is `time_s`."""
    return UNIX if _UNIX_YEARS_S[0] <= time_s <= _UNIX_YEARS_S[1] else None
