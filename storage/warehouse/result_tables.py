"""The tables that are computed from a signal's beats."""

from beatlake.analysis.agreement.columns import AGREEMENT_COLUMNS, AGREEMENT_HRV_COLUMNS
from beatlake.analysis.episodes import EPISODE_COLUMNS
from beatlake.analysis.measures import HRV_COLUMNS
from beatlake.storage.warehouse.table import SIGNAL_ID, Table

RESULT_TABLES = (
    Table(
        "hrv",
        "Heart rate variability of a record, a window or a phase. NN is a kept interval, and a difference is NN minus "
        "the NN that touches it before.",
        (SIGNAL_ID, *HRV_COLUMNS),
    ),
    Table(
        "episodes",
        "A stretch that is irregular, paced or otherwise not sinus rhythm, by a method that judges the rhythm. It "
        "tells why intervals are not kept, and is no diagnosis. None spans a gap in the recording.",
        (SIGNAL_ID, *EPISODE_COLUMNS),
    ),
    Table(
        "agreement",
        "A method's beats and intervals against a reference, for a record or a phase, over the time that both cover.",
        (SIGNAL_ID, *AGREEMENT_COLUMNS),
    ),
    Table(
        "agreement_hrv",
        "Each HRV metric beside the reference's, both computed with the cohort's settings over the time that both "
        "cover.",
        (SIGNAL_ID, *AGREEMENT_HRV_COLUMNS),
    ),
)
