"""Every feature that can appear in a `FeatureRow`, in the order in which to show them."""

from collections.abc import Mapping
from types import MappingProxyType

LORENZ_BEATS = (30, 50, 100)

FEATURES: Mapping[str, str] = MappingProxyType(
    {
        "rr_ms": "R-R interval that ends at this beat, if it is a normal one (ms)",
        "heart_rate_bpm": "Heart rate, median of the last 6 s (beats/min)",
        **{f"csi_{n}": f"Cardiac sympathetic index over {n} beats (ratio)" for n in LORENZ_BEATS},
        **{f"modified_csi_{n}": f"Modified CSI over {n} beats (ms)" for n in LORENZ_BEATS},
        **{f"cvi_{n}": f"Cardiac vagal index over {n} beats (log10 ms²)" for n in LORENZ_BEATS},
        "modified_csi_slope_100": "Filtered modified CSI times heart-rate slope (ms·bpm/s)",
        "mean_nn_ms": "Mean normal interval over 3 min (ms)",
        "sdnn_ms": "Standard deviation of normal intervals over 3 min (ms)",
        "rmssd_ms": "Root mean square of successive differences over 3 min (ms)",
        "total_power_ms2": "Variance of normal intervals over 3 min (ms²)",
        "nn50": "Successive differences over 50 ms in 3 min (count)",
        "lf_fraction": "Share of power at 0.04-0.15 Hz over 3 min (fraction)",
        "hf_fraction": "Share of power at 0.15-0.4 Hz over 3 min (fraction)",
        "lf_hf": "Low- over high-frequency power over 3 min (ratio)",
        "sdnn_60s_ms": "Standard deviation of normal intervals over 60 s, every 10 s (ms)",
        "rmssd_60s_ms": "Root mean square of successive differences over 60 s, every 10 s (ms)",
        "sample_entropy_60s": "Sample entropy over 60 s, every 10 s (nats)",
        "csi_60s": "Cardiac sympathetic index over 60 s, every 10 s (ratio)",
        "cvi_60s": "Cardiac vagal index over 60 s, every 10 s (log10 ms²)",
        "lf_ms2": "Power at 0.04-0.15 Hz by FFT over 3 min, every 10 s (ms²)",
        "hf_ms2": "Power at 0.15-0.4 Hz by FFT over 3 min, every 10 s (ms²)",
        "respiration_pca": "Respiration from QRS shapes by PCA (standard deviations)",
        "respiration_kernel_pca": "Respiration from QRS shapes by kernel PCA (standard deviations)",
        "breathing_rate_per_min": "Breathing rate over 60 s, from the belt or the ECG (1/min)",
        "self_entropy": "What past intervals tell of the next, over 100 beats (nats)",
        "transfer_entropy": "What breathing adds to past intervals, over 100 beats (nats)",
        "cross_entropy": "What breathing tells of the next interval, over 100 beats (nats)",
        "conditional_self_entropy": "What past intervals add to breathing, over 100 beats (nats)",
        "predictive_information": "What both tell of the next interval, over 100 beats (nats)",
        "transfer_entropy_pca": "Transfer entropy with respiration by linear PCA (nats)",
        "cross_entropy_pca": "Cross entropy with respiration by linear PCA (nats)",
        "conditional_self_entropy_pca": "Conditional self entropy, by linear PCA (nats)",
    }
)

MSPC_FEATURES = (
    "mean_nn_ms",
    "sdnn_ms",
    "rmssd_ms",
    "total_power_ms2",
    "nn50",
    "lf_fraction",
    "hf_fraction",
    "lf_hf",
)

SVM_FEATURES = (
    "sdnn_60s_ms",
    "rmssd_60s_ms",
    "lf_ms2",
    "hf_ms2",
    "sample_entropy_60s",
    "csi_60s",
    "cvi_60s",
)
SVM_STEP_S = 10
