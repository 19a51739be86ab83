"""The one setting of `auto`."""

from dataclasses import dataclass

from beatlake.analysis.parameters import parameter


@dataclass(frozen=True)
class Settings:
    hr_range_bpm: tuple[float, float] = parameter(
        (30.0, 220.0), "Lowest and highest heart rate, such as [70, 260] for newborns or [250, 900] for mice."
    )

    def __post_init__(self) -> None:
        if not 0 < self.hr_range_bpm[0] < self.hr_range_bpm[1]:
            raise ValueError("hr_range_bpm must be a lower and a higher positive rate")
