"""Whether each RFQ was won: 1, 0, or NaN where the log does not say."""

import numpy as np

from rfq_research.calibration.arrays import Floats, Mask
from rfq_research.calibration.findings import Findings, listing
from rfq_research.calibration.options import BlankOutcome, Options
from rfq_research.calibration.reading.columns import vocabulary, words
from rfq_research.calibration.reading.labels import read_labels
from rfq_research.calibration.reading.table import Table
from rfq_solver.errors import InputError

_WON = vocabulary(
    "1 true t yes y x won win w done traded trade filled fill hit lifted executed dealt accepted "
    "tiedwon wahr vrai ja oui si sí verdadero"
)
_LOST = vocabulary(
    "0 false f no n lost loss lose l missed miss away tradedaway doneaway tiedtradedaway covered "
    "cover tied nottraded notdone notrade didnottrade dnt unfilled notfilled nofill expired "
    "timeout timedout clientrejected customerrejected rejected passed cancelled canceled falsch "
    "faux nein non falso reject clientreject customerreject custreject clienttimeout "
    "customertimeout custtimeout clientpassed"
)
_NOT_KNOWN = frozenset(["", "na", "nan", "null", "none", "pending", "open", "unknown", "declined"])


def read_outcomes(table: Table, priced: Mask, options: Options, findings: Findings) -> Floats:
    if "outcome" not in table.roles:
        table.require("outcome")
    index = table.roles["outcome"]
    labels = read_labels(table.column(index))
    said = [_word(name) for name in labels.names]
    wins = frozenset(map(_word, options.won)) or _WON
    if options.won and wins.isdisjoint(said):
        raise InputError(
            f"{table.file}, column {table.header[index]!r}: no cell matches --won. "
            f"It holds {listing(labels.names)}"
        )
    values = [
        1.0 if word in wins else 0.0 if word in _LOST or options.won else np.nan for word in said
    ]
    won = np.array([*values, np.nan])[labels.codes]
    blank = np.array([word in _NOT_KNOWN for word in [*said, ""]])[labels.codes]
    won[blank] = np.nan
    strange = np.isnan(won) & ~blank
    if strange.any():
        _refuse_strange(table, index, strange)
    for value, meaning in ((1.0, "won"), (0.0, "lost")):
        names = [labels.names[code] for code in np.unique(labels.codes[won == value])]
        if any(len(name) > 1 and _word(name) not in ("true", "false", "1", "0") for name in names):
            findings.readings.append(f"{table.file}: {meaning} = {listing(names)}")

    blank &= priced
    if options.blank_outcome is BlankOutcome.LOST:
        won[blank] = 0.0
    elif options.blank_outcome is None and blank.any() and 1.0 in won and 0.0 not in won:
        raise InputError(
            f"{table.where(index, int(np.argmax(blank)))}: every outcome is a win or is empty. "
            "Pass --blank-outcome lost if only wins are recorded, or --blank-outcome unknown"
        )
    return won


def _word(name: str) -> str:
    return "".join(words(name.removesuffix(".0").removesuffix(",0"))) if name != "-1" else name


def _refuse_strange(table: Table, index: int, strange: Mask) -> None:
    # Leaving out one kind of outcome bends the hit ratio, so very little is tolerated.
    if strange.sum() > max(0.005 * len(strange), 1):
        first = int(np.argmax(strange))
        raise InputError(
            f"{table.where(index, first)}: is {table.column(index)[first]!r} won or lost? "
            "Pass --won WORD for each word that means you traded; any other then counts as lost"
        )
