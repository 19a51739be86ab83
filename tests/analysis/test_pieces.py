import numpy as np
import pytest

from beatlake.analysis import pieces
from beatlake.analysis.methods import get_method
from beatlake.analysis.signals import Track
from beatlake.analysis.simulate import Heart, Sensor, simulate_rhythm, simulate_signal


@pytest.mark.parametrize(
    ("method", "kind"), [("auto", "ecg"), ("auto", "ppg"), ("pan-tompkins", "ecg"), ("neshitov", "ppg")]
)
def test_pieces_give_the_beats_of_the_whole_and_no_read_is_long(method, kind, monkeypatch):
    monkeypatch.setattr(pieces, "_LONGEST_PIECE_S", 240)
    rhythm = simulate_rhythm(1000, Heart(ectopic_share=0.01))
    signal = simulate_signal(kind, rhythm, 200, Sensor(gaps=((470, 495),)))
    reads = []

    def read(start, stop):
        reads.append(stop - start)
        return signal.samples[:, start:stop]

    track = Track(kind, signal.channels, 200, signal.samples.shape[1], read)
    found, whole = pieces.detect_in_pieces(track, None, {method: None})[method], get_method(method).find_beats(signal)
    assert len(whole.beats) > 0.95 * len(rhythm.beats_s)
    assert len(reads) == 4 and max(reads) <= 360 * 200
    assert found.beats.time_s == pytest.approx(whole.beats.time_s, abs=0.003)
    assert found.intervals.start_s == pytest.approx(whole.intervals.start_s, abs=0.003)
    assert np.array_equal(found.intervals.touching, whole.intervals.touching)
