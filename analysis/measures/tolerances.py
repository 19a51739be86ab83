"""The errors that are accepted in the figures that bring their own bounds. `trust` holds them to the one rule.

Each is the larger of two: one in the figure's unit, and one as a share of the figure.
"""

OWN_TOLERANCES = {
    "breathing_per_min": (2.0, 0.1),
    "irregular_time_share": (0.1, 0.0),
    "ectopic_per_h": (30.0, 0.3),
    **dict.fromkeys(("pip_pct", "pss_pct", "pas_pct"), (6.0, 0.0)),
    "ials": (0.06, 0.0),
    "turbulence_onset_pct": (0.5, 0.2),
    "turbulence_slope_ms": (1.0, 0.2),
    "recovery_tau_s": (5.0, 0.25),
    "mesor_bpm": (3.0, 0.03),
    "amplitude_bpm": (3.0, 0.2),
    "acrophase_h": (2.0, 0.0),
    "pulse_amplitude": (0.0, 0.2),
    **dict.fromkeys(("rise_ms", "pulse_width_ms", "notch_ms", "reflection_ms"), (15.0, 0.1)),
    "reflection_index": (0.08, 0.0),
    **dict.fromkeys(("b_a_ratio", "c_a_ratio", "d_a_ratio", "e_a_ratio"), (0.1, 0.15)),
    "ageing_index": (0.2, 0.15),
    "arrival_ms": (15.0, 0.05),
}
