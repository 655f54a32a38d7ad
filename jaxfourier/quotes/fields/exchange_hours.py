"""The time from a quote to an expiry, by the hours of the exchange."""

from datetime import UTC, datetime, time, timedelta, tzinfo
from zoneinfo import ZoneInfo

from ...core.keywords import keyword
from ...tables.dates import days_between, has_time, is_time_of_day, split_time
from ..layout.records import Records

_OPEN = time(9, 30)


class ExchangeHours:
    """Counts to the second where the quote has a time and the hour of expiry is known."""

    def __init__(self, records: Records) -> None:
        self._vendor, self._report = records.vendor, records.report
        self._is_given = ":" in str(records.hints.date)  # The user's time is taken as it is.
        self._hour = None
        if (given := records.hints.expiry_time) is not None:
            if not is_time_of_day(str(given)):
                example = keyword("expiry_time", "16:00", "16:00 ET", "17:30+01:00")
                raise ValueError(f"{given!r:.60} is not a time of day: pass the likes of {example}")
            self._hour = split_time(str(given).lower())[1]
        self._zone = ZoneInfo(self._vendor.zone) if self._vendor.zone else None

    def _settlement(self, expiry: datetime, root: str, is_morning: bool) -> time | None:
        if self._hour or has_time(expiry):
            return self._hour or expiry.timetz()
        # The third Friday, or the eve of Good Friday or Juneteenth. All VIX options settle early.
        before_holiday = expiry.month == 4 or f"{expiry:%m%d}" in ("0617", "0618")
        is_eve = before_holiday and expiry.weekday() == 3
        is_monthly = expiry.weekday() + is_eve == 4 and 15 <= expiry.day + is_eve <= 21
        root = "VIX" if "VIX" in root else root.lstrip("^$") if is_monthly else ""
        hour = self._vendor.morning.get(root, _OPEN if is_morning else self._vendor.expires)
        if hour:
            which = "The options" if hour == self._vendor.expires else "Morning-settled options"
            when = f"{hour:%H:%M} {self._zone or 'local'} time"
            self._report.note(f"{which} end at {when}; see {keyword('expiry_time')}.")
        return hour and hour.replace(tzinfo=self._zone)

    def _quoted(self, moment: datetime, zone: tzinfo) -> datetime:
        if moment.tzinfo is None and zone is not UTC:
            self._report.note(f"The quotes' time has no zone, and is taken as {zone} time.")
        moment = moment.replace(tzinfo=moment.tzinfo or zone).astimezone(self._zone or zone)
        closes = self._vendor.closes
        if closes is None or self._is_given or moment.time() <= closes:
            return moment
        self._report.note(f"The quotes are stamped after the close, so count from {closes:%H:%M}.")
        return datetime.combine(moment.date(), closes, moment.tzinfo)

    def days(self, moment: datetime, expiry: datetime, root: str, is_morning: bool) -> float:
        """From the moment of a quote to the end of an option on this root."""
        # Until February 2015, US monthly options were dated the Saturday after they ended.
        if expiry.weekday() == 5 and 16 <= expiry.day <= 22 and f"{expiry:%Y%m}" < "201502":
            self._report.note("Monthly expiries dated Saturday are moved to the Friday before.")
            expiry -= timedelta(days=1)
        whole_days = expiry.toordinal() - moment.toordinal()
        # Midnight stands for no time at all, unless the market is open then.
        never_closes = self._vendor.expires and not self._vendor.closes
        if not (has_time(moment) or (never_closes and moment.tzinfo)):
            return whole_days - (6.5 / 24 if is_morning else 0)
        hour = self._settlement(expiry, root, is_morning)
        if hour is None:
            if 0 <= whole_days < 30:
                self._report.note(
                    "The quotes have a time of day and the expiries none, so days are whole. "
                    f"For short expiries pass the hour, as in {keyword('expiry_time', '16:00')}."
                )
            return whole_days
        zone = hour.tzinfo or self._zone or moment.tzinfo or UTC
        if not (hour.tzinfo or self._zone) and moment.tzinfo:
            self._report.note(f"The hour of expiry has no zone, and is taken as {zone} time.")
        end = datetime.combine(expiry.date(), hour, zone)
        return days_between(self._quoted(moment, self._zone or zone), end)
