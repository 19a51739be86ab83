"""Heart rate variability for a record, its windows and its phases."""

from beatlake.analysis.measures.settings import PRESETS, HrvSettings
from beatlake.analysis.measures.table import hrv_metrics, hrv_table, power_spectrum

VERSION = 1  # raised whenever results change, so that stored ones are redone

__all__ = ["PRESETS", "VERSION", "HrvSettings", "hrv_metrics", "hrv_table", "power_spectrum"]
