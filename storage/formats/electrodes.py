"""Tell an EEG's electrodes from the channels beside them. The heart shows in many, but none of them is an ECG."""

import re
from collections import Counter
from collections.abc import Sequence

from beatlake.storage.channels.names import Role, role_of

_PLACE = r"(?:fp|af{1,2}p?|f{1,2}[ct]{0,2}|c{1,2}p{0,2}|t{1,2}p{0,2}|p{1,2}o{0,2}|oi?|[aimn])(?:\d{1,2}h?|z)"
_ELECTRODE = re.compile(rf"(?i){_PLACE}(?:\s*[-:/_ ]\s*(?:{_PLACE}|ref|avg?|le|gnd))?")
_SURELY_ON_THE_HEAD = re.compile(r"(?i)(fp[12z]|[fcpo]z|f[3478]|o[12]|af\d|tp\d+)\b|c[34]\W+[am][12]")
_AUXILIARY = re.compile(r"(?i)(ex[gt]?|aux|bip|bio|misc|erg|adc|x)(?![a-z])")
_CAP_CHANNELS = 16


def roles_beside_eeg(names: Sequence[str], types: Sequence[str] = (), has_cap: bool = True) -> tuple[Role, ...]:
    """Give the roles of a `Stream`: `other` for electrodes, and `ecg` or `ppg` for channels of that stated type.

    `types` has each channel's type as the file states it, or is empty. A name that tells a signal outranks the type,
    since most programs call every channel EEG unless told otherwise. `has_cap` says that the format is made for EEG,
    so that a long run of numbered channels, such as `E1` to `E128`, is taken for a cap.
    """
    families = Counter(family for name in names if (family := _family(name)) is not None)
    is_on_head = any(_SURELY_ON_THE_HEAD.match(name) for name in names)
    roles: list[Role] = []
    for name, stated in zip(names, types or [""] * len(names), strict=True):
        named, typed = role_of(name), role_of(stated) if stated else "unknown"
        is_capped = has_cap and families[_family(name) or ""] >= _CAP_CHANNELS and _family(name) is not None
        if named in ("ecg", "ppg", "cardiac", "acc"):
            roles.append(typed if named == "cardiac" and typed == "ppg" else "unknown")
        elif typed in ("ecg", "ppg") and named != "bpm":
            roles.append(typed)
        elif _AUXILIARY.match(name) and (typed != "other" or stated.lower() == "eeg"):
            roles.append("unknown")
        elif typed == "other" or is_capped or (is_on_head and _ELECTRODE.fullmatch(name.rstrip("."))):
            roles.append("other")
        else:
            roles.append("unknown")
    return tuple(roles)


def _family(name: str) -> str | None:
    """Give what stands before the number of a numbered channel."""
    return found[1].lower() if (found := re.fullmatch(r"(\D*?)[ _-]?\d+", name)) else None
