"""The table of methods.

A method is a module with a frozen dataclass `Settings` and a function
`find_beats(signal: Signal, settings: Settings) -> Detection`. It is imported when first used.
"""

from dataclasses import dataclass
from difflib import get_close_matches
from functools import cached_property
from importlib import import_module
from types import ModuleType
from typing import Any

from beatlake.analysis.detection import Detection
from beatlake.analysis.errors import BeatlakeError, require_kind, require_rate
from beatlake.analysis.signals import Signal, SignalKind


@dataclass(frozen=True)
class Method:
    """A way to find beats.

    Its module also states `VERSION`, raised whenever results change so that stored ones are redone,
    `MIN_FS_HZ`, the lowest sampling rate for each kind of waveform, and `LIMITS`, one sentence.
    """

    name: str
    signals: tuple[SignalKind, ...]
    source: str
    home: str  # its module, below `beatlake.analysis`
    judges_rhythm: bool = False  # it marks ectopic beats and irregular rhythm

    @cached_property
    def module(self) -> ModuleType:
        """The method's module, which is imported on first use so that its libraries load only when needed."""
        return import_module(f"beatlake.analysis.{self.home}")

    def require(self, kind: str, fs_hz: float | None = None) -> None:
        """Raise `NotApplicableError` unless the method is defined for this signal and rate."""
        require_kind(self.name, kind, self.signals)
        if fs_hz is not None:
            require_rate(self.name, kind, fs_hz, self.module.MIN_FS_HZ[kind])

    def find_beats(self, signal: Signal, settings: Any = None, *, times_only: bool = False) -> Detection:
        """Find the beats of a whole signal in memory. `settings` is the module's `Settings`, or None for defaults.

        With `times_only`, a method that judges the rhythm may spare itself that, and leave labels and reasons unset.
        """
        self.require(signal.kind, signal.fs_hz)
        options = {"times_only": True} if times_only and self.judges_rhythm else {}
        detection: Detection = self.module.find_beats(signal, settings or self.module.Settings(), **options)
        return detection


METHODS = {
    method.name: method
    for method in (
        Method("auto", ("ppg", "ecg", "rr"), "beatlake", "auto", judges_rhythm=True),
        Method("neshitov", ("ppg",), "Neshitov et al. 2021", "papers.neshitov"),
        Method("huang", ("ppg",), "Huang et al., with the rate from Temko 2017", "papers.huang"),
        Method("wavelet-envelope", ("ecg", "ppg"), "Merino-Monge et al. 2023", "papers.wavelet_envelope"),
        Method("wavelet-envelope-online", ("ecg", "ppg"), "Merino-Monge et al. 2023", "papers.wavelet_envelope_online"),
        Method("singstad", ("ppg",), "Singstad et al.", "papers.singstad"),
        Method("hdem", ("ecg", "ppg"), "Esgalhado et al. 2022", "papers.hdem"),
        Method("pan-tompkins", ("ecg", "ppg"), "Pan and Tompkins 1985", "papers.comparators.pan_tompkins"),
        Method(
            "envelope-kmeans",
            ("ecg", "ppg"),
            "comparator in Merino-Monge et al. 2023",
            "papers.comparators.envelope_kmeans",
        ),
        Method("swt", ("ecg", "ppg"), "comparator in Merino-Monge et al. 2023", "papers.comparators.swt"),
        Method("fbpd", ("ppg",), "comparator in Esgalhado et al. 2022", "papers.comparators.fbpd"),
        Method("mexican-hat", ("ecg", "ppg"), "comparator in Esgalhado et al. 2022", "papers.comparators.mexican_hat"),
    )
}


def get_method(name: str) -> Method:
    """Look a method up by its name, or raise a `BeatlakeError` that suggests one."""
    if name not in METHODS:
        hint = "".join(f" Did you mean {close}?" for close in get_close_matches(name, METHODS, 1))
        raise BeatlakeError(f"Unknown method {name!r}.{hint} The methods are {', '.join(METHODS)}.")
    return METHODS[name]
