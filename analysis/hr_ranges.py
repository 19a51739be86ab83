"""The named values of `hr_range_bpm`, and what a user is told about a rate outside it."""

Range = tuple[float, float]

HR_RANGES_BPM: dict[str, Range] = {
    "adult": (30.0, 220.0),
    "newborn": (70.0, 260.0),
    "rat": (200.0, 600.0),
    "mouse": (250.0, 900.0),
}
RANGE_NAMES = ", ".join(f'"{name}" ({low:g} to {high:g})' for name, (low, high) in HR_RANGES_BPM.items())
OUTSIDE = "rate outside hr_range_bpm"
REMEDY = f"Set hr_range_bpm to a lowest and a highest rate, or to one of {RANGE_NAMES}"


def outside_message(rate_bpm: float, hr_range_bpm: Range) -> str:
    """Word why a signal is unusable. It also goes into the `reason` column, whose parts a semicolon divides."""
    low_bpm, high_bpm = hr_range_bpm
    found = (
        f"the signal seems to have about {rate_bpm:.0f} beats a minute, and the range is {low_bpm:g} to {high_bpm:g}"
    )
    return f"{OUTSIDE}: {found}. {REMEDY}"
