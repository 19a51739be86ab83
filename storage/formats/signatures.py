"""What a file's first bytes say about its format."""

import re

from beatlake.storage.channels.limits import UnreadableError
from beatlake.storage.encodings import wide_encoding

SCORING = "scoring"
"""In place of a format: a file of sleep stages or events."""

HEAD_BYTES = 1 << 16

# What each format starts with, and what to call it. The order decides where two would fit.
_STARTS = {
    "ishne": (rb"ISHNE1\.0", "an ISHNE file"),
    "xdf": (rb"XDF:", "an XDF file"),
    "fit": (rb"[\x0c\x0e].{7}\.FIT", "a FIT file"),
    "wav": (rb"(RIFF|RIFX|RF64|BW64).{4}WAVE", "a WAV file"),
    "fif": (rb"\0\0\0\x64\0\0\0\x1f", "a FIF file"),
    "hdf5": (rb"(.{512}|.{1024}|.{2048})?\x89HDF", "an HDF5 file"),
    "dicom": (rb".{128}DICM", "a DICOM file"),
    "zip": (rb"PK", "a zip archive"),
    "parquet": (rb"PAR1", "a Parquet file"),
    "embrace_plus": (rb"Obj\x01", "an Avro file"),
    "numpy": (rb"\x93NUMPY|PK", "a NumPy file"),
    "matlab": (rb".{126}(MI|IM)|(.{512})?\x89HDF|.{0,3}\0", "a MATLAB file"),
}
_STARTS["eeglab"] = (_STARTS["matlab"][0], "an EEGLAB dataset")
_UNMISTAKABLE = ("ishne", "xdf", "fit", "wav", "fif", "hdf5")
# The class of an ECG or a haemodynamic waveform among the first elements, or a scanner's logs anywhere.
_WAVEFORM_DICOM = rb"(?s)\A.{,256}?1\.2\.840\.10008\.5\.1\.4\.1\.1\.9\.[12]\.\d|RAWDATA\\PHYSIO|LogVersion +="
_TEXTS = {
    "aecg": rb"<(\w+:)?AnnotatedECG\b",
    SCORING: rb"<(PSGAnnotation|CMPStudyConfig)\b",
    "siemens_tics": rb"(?im)^\s*(ACQ_TIME_TICS\s+CHANNEL|Time_tics\s+(PULS|ECG|RESP|EXT))",
    # Four or five settings, and then a message or samples among which stands the code of a trigger or of the end.
    "siemens_pmu": rb"\A\s*\d\d? \d\d?( \d{1,3}){2,3} (5002 |(?=(\d+ ){30})((?![5-7]\d{3} )\d+ )*500[03]\s)",
    "movesense": rb'\A\s*[\[{](?s:.*?)("rrData"\s*:\s*\[|"RR"\s*:\s*\d+\s*,\s*"SNR")',
}


def format_of(head: bytes, path: str) -> str | None:
    """Give the format, or `SCORING`, that a file's first bytes show beyond doubt. Tables of text give None."""
    for format_ in _UNMISTAKABLE:
        if re.match(_STARTS[format_][0], head, re.DOTALL):
            return format_
    if head[128:132] == b"DICM":
        return "dicom" if re.search(_WAVEFORM_DICOM, head) else None
    if head[:8] in (b"0       ", b"\xffBIOSEMI") and (count := head[252:256].strip()).isdigit():
        labels = {head[256 + 16 * number :][:16].strip().lower() for number in range(int(count))}
        return SCORING if labels <= {b"edf annotations", b"bdf annotations", b"hypnogram"} else None
    if encoding := wide_encoding(head):
        head = head.decode(encoding, "replace").encode()
    head = head.removeprefix(b"\xef\xbb\xbf").replace(b"\r", b"\n")
    is_marked_up = head.lstrip()[:1] in (b"<", b"{", b"[")
    for format_, pattern in _TEXTS.items():
        if is_marked_up != format_.startswith("siemens") and re.search(pattern, head if is_marked_up else head[:8192]):
            return format_
    has_packets = is_marked_up and re.search(rb'"Samples"\s*:\s*\[\s*-?\d', head) and b'"Timestamp"' in head
    return "movesense" if has_packets and (b"ecg" in head.lower() or "ecg" in path.lower()) else None


def check_signature(head: bytes, format_: str) -> None:
    """Refuse a file whose first bytes show that it is not of this format."""
    if format_ in _STARTS and not re.match(_STARTS[format_][0], head, re.DOTALL):
        raise UnreadableError(f"is not {_STARTS[format_][1]}, though its name says so. Export or copy it again.")
