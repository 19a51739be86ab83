"""The columns of the `beats` table that keep what breathing needs of the samples. The view leaves them out."""

from beatlake.analysis.columns import Column

MARK_COLUMNS = (
    Column("height", "Height of the pulse or the QRS complex, in the recording's unit. NULL without a waveform."),
    Column("baseline", "Level of the waveform at the beat, in the same unit."),
    Column("steepness", "Rise of the pulse, or fall of the complex, around its steepest point, in the same unit."),
)
