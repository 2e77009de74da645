"""Ages that advance: every animal becomes a year older on the same day of the year."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from branchstan.base.errors import InputError, listing, suggest
from branchstan.data.formats.daily import dates, day_of_year
from branchstan.families.hazards.records import Records
from branchstan.families.hazards.settings import Ageing

AGE = "age"
# The classes' column of year classes, under a name that no formula can use.
BORN = "(year class)"
_LONGEST_LIFE = 200


def years_of(days: np.ndarray, birthday: int) -> np.ndarray:
    """The year of the last birthday on or before each day."""
    return 1970 + dates(days).astype("M8[Y]").astype(int) - (day_of_year(days) < birthday)


@dataclass(frozen=True, eq=False)
class Ages:
    birthday: int
    # Each animal's year class.
    born: np.ndarray
    youngest: int
    oldest: int
    labels: tuple[str, ...]

    @classmethod
    def of(cls, ageing: Ageing, records: Records) -> Ages:
        """Unless stated, the classes run over the ages at which animals are known to have lived."""
        animals, column = records.animals, ageing.column
        if column not in animals:
            problem = f"`age` names the column '{column}', which is not in the data."
            raise InputError(problem, suggest(column, animals.columns), ageing.place)
        stated = pd.to_numeric(animals[column], errors="coerce").to_numpy(float)
        spans = records.captures.groupby("animal")["occasion"]
        days = records.occasions["day"].to_numpy()
        # A capture opens its day, so the day before it is the last known to have been lived.
        first, last = days[spans.min()], days[spans.max()] - 1
        last = np.fmax(np.maximum(first, last), animals["exit_day"].to_numpy()).astype(int)
        tagged = years_of(first, ageing.birthday)
        born = stated if ageing.is_year_class else tagged - stated
        # A year class may be tagged shortly before the day that counts as its birthday.
        is_sound = (born % 1 == 0) & (born <= tagged + ageing.is_year_class)
        if not (is_sound := is_sound & (born > tagged - _LONGEST_LIFE)).all():
            kind = "year of birth, such as 2019," if ageing.is_year_class else "age in whole years"
            problem = f"'{column}' gives no possible age for {listing(animals['tag'][~is_sound])}."
            raise InputError(problem, f"Give the {kind} at each first capture.", ageing.place)
        least = max(0, int((tagged - born).min()))
        most = int((years_of(last, ageing.birthday) - born).max())
        youngest, oldest = max(least, ageing.youngest or 0), min(most, ageing.oldest or most)
        if youngest >= oldest:
            problem = f"The animals were seen at ages {least} to {most}, which makes one age class."
            raise InputError(problem, "Widen `youngest` and `oldest`, or drop `age`.", ageing.place)
        labels = [str(age) for age in range(youngest, oldest + 1)]
        labels[0] = f"{least}-{youngest}" if least < youngest else labels[0]
        labels[-1] += "+"
        return cls(ageing.birthday, born, youngest, oldest, tuple(labels))

    def on(self, days: np.ndarray, born: np.ndarray) -> pd.Categorical:
        """The age class on each day within each year class."""
        years = years_of(days, self.birthday) - born[:, None]
        codes = np.clip(years, self.youngest, self.oldest).astype(int) - self.youngest
        return pd.Categorical.from_codes(codes.ravel(), list(self.labels))
