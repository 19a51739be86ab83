"""The one setting of `auto`."""

from dataclasses import dataclass

from beatlake.analysis.hr_ranges import HR_RANGES_BPM, RANGE_NAMES
from beatlake.analysis.parameters import parameter


@dataclass(frozen=True)
class Settings:
    hr_range_bpm: tuple[float, float] = parameter(
        HR_RANGES_BPM["adult"], f"Lowest and highest heart rate, or one of the names {RANGE_NAMES}."
    )

    def __post_init__(self) -> None:
        if not 0 < self.hr_range_bpm[0] < self.hr_range_bpm[1]:
            raise ValueError("hr_range_bpm must be a lower and a higher positive rate")
