"""How well a method's beats, intervals and HRV agree with a reference."""

from beatlake.analysis.agreement.table import agreement_tables

VERSION = 2  # raised whenever results change, so that stored ones are redone

__all__ = ["VERSION", "agreement_tables"]
