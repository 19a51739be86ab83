"""Write recordings in the formats of EEG studies."""

import struct

import h5py
import numpy as np
from scipy.io import savemat


def write_brainvision(base, channels, fs_hz, markers=(), stated_name=None, **settings):
    """Write channels by name as 32-bit floats. A marker is the text after `Mk1=`."""
    name, samples = stated_name or base.name, np.array(list(channels.values()), "<f4")
    common = {"DataFormat": "BINARY", "DataOrientation": "MULTIPLEXED", "NumberOfChannels": len(channels)} | settings
    lines = [
        "Brain Vision Data Exchange Header File Version 1.0",
        "[Common Infos]",
        "Codepage=UTF-8",
        f"DataFile={name}.eeg",
        f"MarkerFile={name}.vmrk",
        f"SamplingInterval={1e6 / fs_hz}",
        *(f"{key}={value}" for key, value in common.items()),
        "[Binary Infos]",
        "BinaryFormat=IEEE_FLOAT_32",
        "[Channel Infos]",
        *(f"Ch{number}={label},,1,V" for number, label in enumerate(channels, 1)),
        "[Comment]",
        "Subject: Zelda Quill",
    ]
    base.with_suffix(".vhdr").write_bytes("\r\n".join(lines).encode())
    (samples if common["DataOrientation"] == "VECTORIZED" else samples.T).tofile(base.with_suffix(".eeg"))
    base.with_suffix(".vmrk").write_text(
        "[Marker Infos]\n" + "".join(f"Mk{n}={it}\n" for n, it in enumerate(markers, 1))
    )


def write_eeglab(path, channels, fs_hz, events=(), types=None, layout="fdt", **fields):
    """Write a dataset. An event is its type, latency and duration. `layout` is `fdt`, `inside` or `hdf5`."""
    samples = np.array(list(channels.values()), "<f4")
    sizes = {"nbchan": len(samples), "pnts": samples.shape[1], "srate": fs_hz, "trials": 1} | fields
    lists = {
        "chanlocs": {"labels": list(channels), "type": types or [""] * len(channels)},
        "event": dict(zip(("type", "latency", "duration"), zip(*events, strict=True), strict=False)),
    }
    if layout == "hdf5":
        return _write_hdf5_struct(path, sizes, samples, lists)
    for name, columns in lists.items():
        rows = list(zip(*columns.values(), strict=True))
        sizes[name] = np.array(rows, [(key, object) for key in columns]) if rows else np.zeros(0)
    if layout == "inside":
        return savemat(path, sizes | {"data": samples, "subject": "Zelda Quill"}, appendmat=False)
    samples.T.tofile(path.with_suffix(".fdt"))
    return savemat(path, {"EEG": sizes | {"data": "old name.fdt"}}, appendmat=False)


def _write_hdf5_struct(path, sizes, samples, lists):
    with h5py.File(path, "w", userblock_size=512) as file:

        def stored(name, value):
            is_text = isinstance(value, str)
            dataset = file.create_dataset(name, data=np.array([[*map(ord, value)] if is_text else [value]]).T)
            dataset.attrs["MATLAB_class"] = np.bytes_("char" if is_text else "double")
            return dataset.ref

        file["EEG/data"] = samples.T
        for name, value in sizes.items():
            stored(f"EEG/{name}", value)
        for name, columns in lists.items():
            for key, values in columns.items():
                references = [[stored(f"#refs#/{name}{key}{at}", value)] for at, value in enumerate(values)]
                file.create_dataset(f"EEG/{name}/{key}", data=references, dtype=h5py.ref_dtype)


def fif_raw(channels, fs_hz, types, first_sample=0):
    """Give channels by name as an MNE recording, to be saved."""
    import mne

    info = mne.create_info(list(channels), fs_hz, types)
    return mne.io.RawArray(np.array(list(channels.values())), info, first_sample, verbose="error")


def xdf_stream(name, kind, fs_hz, stamps_s, rows, labels=(), behind_s=0.0):
    """Describe a stream for `write_xdf`. Its computer's clock is `behind_s` behind the recorder's."""
    is_text = isinstance(rows[0][0], str)
    channels = "".join(f"<channel><label>{label}</label></channel>" for label in labels)
    header = (
        f"<info><name>{name}</name><type>{kind}</type><channel_count>{len(rows[0])}</channel_count>"
        f"<nominal_srate>{fs_hz}</nominal_srate><channel_format>{'string' if is_text else 'float32'}</channel_format>"
        f"<desc><channels>{channels}</channels></desc></info>"
    )
    samples = [
        struct.pack("<Bd", 8, stamp_s - behind_s)
        + (bytes([1, len(row[0])]) + row[0].encode() if is_text else np.array(row, "<f4").tobytes())
        for stamp_s, row in zip(stamps_s, rows, strict=True)
    ]
    offsets = [struct.pack("<dd", at_s - behind_s, behind_s) for at_s in np.linspace(stamps_s[0], stamps_s[-1] + 1, 4)]
    return header, samples, offsets


def write_xdf(path, *streams):
    def chunk(tag, content):
        return struct.pack("<BIH", 4, len(content) + 2, tag) + content

    chunks = [b"XDF:", chunk(1, b"<info><version>1.0</version><datetime>2024-01-31T13:00:00+0100</datetime></info>")]
    for number, (header, samples, offsets) in enumerate(streams, 1):
        key = struct.pack("<I", number)
        chunks += [chunk(2, key + header.encode()), *(chunk(4, key + offset) for offset in offsets)]
        for block in (samples[start : start + 500] for start in range(0, len(samples), 500)):
            chunks.append(chunk(3, key + struct.pack("<BI", 4, len(block)) + b"".join(block)))
    path.write_bytes(b"".join(chunks))
