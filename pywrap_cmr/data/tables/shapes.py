"""The shapes of table, a row for each capture, history, nest or visit, and the options that belong to each."""

from pywrap_cmr.data.nests import COLUMNS
from pywrap_cmr.data.options import Options
from pywrap_cmr.data.records import Records
from pywrap_cmr.data.table import Table
from pywrap_cmr.data.tables.captures import capture_records
from pywrap_cmr.data.tables.heading_times import FROM_HEADINGS
from pywrap_cmr.data.tables.history_rows import HISTORY_NAMES, table_records
from pywrap_cmr.data.tables.nests.columns import check_options, column_records, has_nest_columns
from pywrap_cmr.data.tables.nests.visits import visit_records
from pywrap_cmr.data.tables.occasions import Binning
from pywrap_cmr.errors import DataError


def records_of(table: Table, options: Options) -> Records:
    """The records in a table of the shape that the options describe."""
    if options.layout == "nest" or (options.layout is None and _are_plainly_nests(table, options)):
        return _nest_records(table, options)
    if options.statuses is not None:
        raise DataError("statuses= is for visits to nests. Give layout='nest', or leave it out.")
    if options.time is not None:
        # With sessions, season_start= parts the sessions, and not the occasions.
        season_start = options.season_start if options.sessions is None else None
        binning = Binning(options.occasions, options.breaks, options.date_format, season_start)
        return capture_records(table, options, options.time, options.state, binning)
    from_headings = isinstance(options.occasions, str) and options.occasions == FROM_HEADINGS
    for_captures = ["state", "breaks", "detected"]
    if options.sessions is None:
        for_captures.insert(2, "season_start")
    elif options.occasions is None:
        from_headings = True
    if not from_headings:
        for_captures += ["occasions", "date_format"]
    if misplaced := [name for name in for_captures if getattr(options, name) is not None]:
        raise DataError(
            f"As given, {misplaced[0]}= is for one row per capture. Give id= and time= too, or leave it out. "
            f"To take times from the headings of the occasions' columns, give occasions={FROM_HEADINGS!r}."
        )
    table.origin.log.rebuilt = _is_rebuilt(table, options)
    return table_records(table, options, from_headings, options.date_format)


def _are_plainly_nests(table: Table, options: Options) -> bool:
    names_no_history = options.history is None and options.time is None and not table.find(*HISTORY_NAMES)
    return names_no_history and has_nest_columns(table)


def _nest_records(table: Table, options: Options) -> Records:
    check_options(options)
    if options.time is not None or not has_nest_columns(table):
        return visit_records(table, options)
    table.origin.log.rebuilt = _is_rebuilt(table, options)
    return column_records(table, options)


def _is_rebuilt(table: Table, options: Options) -> bool:
    """Whether the call has the form ``CaptureData(data.frame, **data.options)``, as loading a saved result has."""
    stated = (options.layout, options.states, options.intervals, options.begin_time, options.groups)
    first = [*(COLUMNS if options.layout == "nest" else ["ch"]), "freq"]
    is_frame_of_data = table.origin.path is None and list(table.frame.columns[: len(first)]) == first
    return is_frame_of_data and all(option is not None for option in stated)
