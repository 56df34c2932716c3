"""The flags that shape a table of results, for `analyze` and `export`."""

from harmonicd.storage.tables.output import TableOptions

from .options import Flag, bundle

table_options = bundle(
    "table",
    TableOptions,
    Flag(
        "--channel NAME",
        "Take only this channel or phase, such as I1 or total. Repeatable.",
        name="channels",
        multiple=True,
    ),
    Flag(
        "--quantity NAME",
        "Write only this quantity, such as rms, thd_percent or subgroup. Repeatable.",
        name="quantities",
        multiple=True,
    ),
    Flag("--wide", "Write CSV for a spreadsheet: a row for each record, not for each value."),
    Flag("--unflagged", "Write each aggregate from its unflagged windows only."),
)
