"""The days on which tests book their runs."""

import datetime

JANUARY, FEBRUARY = datetime.date(2026, 1, 31), datetime.date(2026, 2, 1)
