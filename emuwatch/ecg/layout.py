"""The fixed-size records that the compiled code works on.

Times are ticks of the detector's 250 Hz clock. The signal moves through in frames of 32 ticks, so
nothing can depend on how it arrived. A change to `STATE` is a new saved-state version. New fields
go at its end and start from zero, so that older state is migrated by padding it.
"""

from typing import Any

import numpy as np

Record = Any
"""One element of an array of any of the types below."""
Array = Any

FRAME = 32
BAND_TAPS = 64
BAND_DELAY = 32
"""The band signals end this many ticks before the smoothed signal does."""
LOOK_AHEAD = 56
"""A candidate is judged when the bands reach this far past it."""
SMOOTH_TICKS = 640
BAND_TICKS = 224

BANDS = 5
# Rows of `bands` after the five pass bands.
MUSCLE = 5
"""Everything above the pass bands."""
QRS = 6
"""The sum of the bands in which a QRS complex of any shape stands out."""
MATCH = 7
"""How much of the usual beat is here, as a multiple of its template."""

MATCHED_ROWS = 6
"""The bands, and a row of zeros to make an even number."""

SPAN = 48
"""The length of a template: 96 ms to each side of the R-peak."""
WAVE = SPAN + BAND_TAPS
"""The length of the smoothed signal that a template is filtered from."""
SLOTS = 6
NODES = 32
HISTORY = 32
ECHOES = 12
SHAPE_POINTS = 16

SAME_SHAPE = 0.88
"""The correlation above which a beat belongs to a slot."""
PLAIN = 3.0
"""Log odds above which a beat stands on its shape alone."""
LONGEST_INTERVAL = 875

INPUTS = 136
HIDDEN = 96
NARROW = 64
OUTPUTS = 3
"""The log odds that a candidate is a beat and, if so, that it is ectopic and that it is paced."""

RAW_TICKS = 224
CALIBRATION_TICKS = 300
SLOW_POINTS, SPECTRUM_BINS = 128, 48

WAVE_INPUTS = 60
WAVE_HIDDEN = 64
WAVE_WIDTH = 32
WAVE_DILATIONS = (1, 2, 4, 8)
WAVE_OUTPUTS = 3
FIBRILLATING, WIDE, COMPLEX = range(WAVE_OUTPUTS)
"""The log odds that a frame is fibrillation or flutter, that it is that or follows a ventricular
complex, and that a complex of any kind peaks in it."""
WAVE_BACKLOG = 16
WAVE_DELAY = 3
"""A frame's rhythm is judged this many frames later."""


def _record(*fields: tuple[Any, ...]) -> np.dtype[np.void]:
    return np.dtype(list(fields), align=True)


FRAME_SUMMARY = _record(
    ("power", "f4", QRS + 1),  # mean square of each row of `bands`
    ("high", "f4"),  # the extremes of the QRS band
    ("low", "f4"),
    ("hum", "f4"),  # mean square of what the mains notches took out
    ("smooth", "f4"),  # mean square of what was left
    ("missing", "i2"),  # ticks with no sample
    ("constant", "i2"),  # ticks inside a long run of one value
    ("lowest", "f4"),  # the extremes of the samples as they came
    ("highest", "f4"),
    ("unused", "f4"),
    ("near_beat", "?"),
)

SLOT = _record(
    ("wave", "f4", WAVE),  # the mean smoothed signal around beats of this shape
    ("qrs", "f4", SPAN),  # that, in the QRS band
    ("energy", "f4"),
    ("height", "f4"),  # the largest magnitude in `qrs`
    ("peak", "f4"),  # ticks from the middle of `wave` to its R-peak
    ("share", "f4"),  # how many of the recent beats had this shape, from 0 to 1
    ("beats", "i4"),
)

NODE = _record(
    ("tick", "i8"),  # where its template is centred, or where it peaks
    ("offset", "f4"),  # ticks from there to the R-peak
    ("odds", "f4", OUTPUTS),
    ("slot", "i4"),  # the template that fits best, or -1
    ("fit", "f4"),  # the correlation with that template
    ("usual_fit", "f4"),  # the correlation with the usual beat, noisy bands counting for less
    ("clarity", "f4"),  # its amplitude over that of the signal to each side
    ("height", "f4"),
    ("score", "f4"),  # of the best sequence of beats that ends here
    ("before", "i4"),  # the node before it in that sequence, or -1
    ("interval", "f4"),  # the R-R interval that this sequence expects next
    ("latest", "f4"),  # its last R-R interval
)

SECOND_SUMMARY = _record(
    ("beats", "i4"),
    ("withheld", "i4"),
    ("confidence", "f4"),  # summed over the beats
    ("doubt", "f4"),  # the height of the largest candidate that was neither taken nor ruled out
)

FRAME_MARKS = _record(
    ("swing", "f4"),  # of the smoothed signal about its mean
    ("step", "f4"),  # the size of a square edge in the samples, or 0
    ("pulses", "f4"),  # the height of the stimulator's pulses that were taken out, or 0
    ("fibrillating", "f4"),  # chances, from 0 to 1
    ("wide", "f4"),
    ("run_beats", "i4"),  # the run of ventricular complexes, as far as this frame
    ("run_bpm", "f4"),
    ("at_rest", "?"),  # the latest complex is the resting beat
    ("tone", "?"),  # a steady oscillation too fast for a heart
)

STATE = _record(
    ("tick", "i8"),  # the next tick to arrive
    ("start_tick", "i8"),  # where frame 0 starts
    ("frames", "i8"),
    ("next_second", "i8"),
    # Conditioning
    ("waiting", "f4", FRAME),  # the ticks of the frame that is filling
    ("unused_1", "f4", FRAME),  # such fields keep the others where saved states have them
    ("sections", "f8", (6, 5)),
    ("unused_2", "f8", 5),
    ("memory", "f8", (6, 2)),
    ("unused_3", "f8", 2),
    ("held", "f8"),
    ("offset", "f8"),
    ("unused_4", "f8"),
    ("first_present_tick", "i8"),
    ("constant_run", "i8"),
    ("present", "?"),
    ("unused_5", "?"),
    ("smooth", "f4", SMOOTH_TICKS),
    ("muscle_waiting", "f4", FRAME),
    ("bands", "f4", (MATCH + 1, BAND_TICKS)),
    ("history", FRAME_SUMMARY, HISTORY),
    # Recent complexes, whether or not they were taken for beats
    ("echoes", "f4", (ECHOES, SPAN)),  # scaled to unit energy
    ("echo_sizes", "f4", ECHOES),
    ("echo_ticks", "i8", ECHOES),
    ("echo_count", "i8"),
    # Templates
    ("slots", SLOT, SLOTS),
    ("usual", "i8"),
    ("usual_bands", "f4", (BANDS, SPAN)),
    ("usual_energy", "f4", BANDS),
    ("height", "f4"),  # of this patient's QRS, from beats beyond doubt only; 0 until there are some
    ("level", "f4"),  # of the samples as they came, at the last such beat
    # Rhythm
    ("nodes", NODE, NODES),
    ("pending", "i8"),
    ("last_tick", "i8"),
    ("interval", "f4"),  # 0 while no rhythm is known
    ("latest", "f4"),
    ("spread", "f4"),  # the usual change in log R-R from beat to beat
    ("surprises", "f4"),  # the share of recent beats that were out of rhythm
    ("trust", "f4"),  # how plain the recent beats were by their shape alone, from 0 to 1
    ("clutter", "f4"),  # about how many beat-like candidates were turned down in the last 6 s
    ("last_reported_tick", "i8"),
    ("recovering", "?"),  # the amplifier is on its way back from a rail
    ("seconds", SECOND_SUMMARY, 4),
    # Since format 2
    ("marks", FRAME_MARKS, HISTORY),
    ("raced_tick", "i8"),  # the latest narrow complex that came within 260 ms of one like it
    ("raced", "?"),  # whether that one had done the same
    # Stimulators
    ("raw", "f4", RAW_TICKS),  # the samples as they came, held through gaps
    ("edges", "f4", 2 * FRAME),  # those, less the baseline and the mains
    ("repeats", "f4", FRAME),  # their recent autocorrelation, from a lag of 32 down to 1
    ("bluntness", "f4"),  # of what repeats: near 0 for pulses, over 0.5 for a sine or a square
    ("repeating", "?"),
    ("cleaned", "f4"),  # the last tick, with its pulses taken out
    # Contact
    ("detached", "i4"),  # seconds of evidence that the electrodes are off, since a heart was seen
    ("silent", "i4"),  # readable seconds in which a beat was due, since the last one
    ("hum", "f4"),  # the mains power while there were beats
    ("plain_run", "i4"),  # plain beats in a row, reported or not
    # Ventricular rhythm
    ("resting", "f4", SPAN),  # the usual beat in the QRS band, as it was before any tachycardia
    ("resting_size", "f4"),  # its norm; `resting` itself has unit energy
    ("resting_sharpness", "f4", 2),
    ("resting_interval", "f4"),
    ("resting_frame", "i8"),  # when that very beat was last seen
    ("strange_frame", "i8"),  # and when a likely beat of another shape was
    ("judged_frame", "i8"),  # the last that went through the network
    ("awake_frame", "i8"),  # the network runs at least until this one
    ("wave_steps", "i8"),
    ("wave_inputs", "f4", (WAVE_BACKLOG, WAVE_INPUTS)),
    ("wave_hidden", "f4", (2, WAVE_HIDDEN)),
    ("wave_past", "f4", (4 * WAVE_DILATIONS[-1], WAVE_WIDTH)),
    ("run_count", "f4"),  # the expected number of complexes in the run
    ("run_interval", "f4"),  # in frames, over its latest few
    ("run_wait", "f4"),  # frames since its last complex
    ("last_complex", "f4"),  # the chance of a complex in the frame before
    ("sinus_interval", "f4"),  # of the resting beat, as far as it has sped up gradually
    ("sinus_beats", "i4"),  # how many of those have come in a row
    ("slow", "f4", (2, SLOW_POINTS)),  # the smoothed signal and the muscle's RMS, in a ring
    ("line_seconds", "i4"),  # for about how long one rate has stood out under muscle
    # Calibration
    ("edge_tick", "i8"),  # the latest square edge with quiet around it
    ("edge_mv", "f4"),
    ("calibrating_tick", "i8"),  # until when a calibration signal is taken to go on
    ("calibrated", "?"),  # it has lasted long enough to be beyond doubt
    # Interference
    ("repeating_tick", "i8"),  # when what repeats began
    ("over_beats", "?"),  # the patient's own beat has been seen under it
    # Since format 3: pacemakers
    ("spike_tick", "i8"),  # the latest spike that no QRS followed
    ("failing_tick", "i8"),  # until when the pacemaker is taken to have lost capture
    ("peak_width", "f4"),  # of the usual beat's sharpest peak, in ticks; 0 until there is one
    ("rest_mv", "f4"),  # the size of what follows that peak
)

SCRATCH = _record(
    ("features", "f4", INPUTS),
    ("hidden", "f4", HIDDEN),
    ("narrow", "f4", NARROW),
    ("lags", "f4", FRAME),
    ("matches", "f4", (MATCHED_ROWS, FRAME)),
    ("filtered", "f4", 2 * FRAME),
    ("excursion", "f4"),  # of the smoothed signal from its baseline, at the latest candidate
    ("best_odds", "f4", OUTPUTS),  # of this frame's likeliest candidate
    ("best_fit", "f4"),
    ("best_place", "f4"),
    ("taken", "f4"),  # the confidence of a beat reported in this frame
    ("wave_now", "f4", WAVE_WIDTH),
    ("centred", "f4", RAW_TICKS),
    ("pulses", "f4", FRAME + 2),
    ("slopes", "f4", CALIBRATION_TICKS),
    ("spectrum", "f4", 2 * SPECTRUM_BINS),
    ("events", "i8"),
    ("traced", "i8"),
)

NETWORK = _record(
    ("hidden_weights", "f4", (INPUTS, HIDDEN)),
    ("hidden_bias", "f4", HIDDEN),
    ("narrow_weights", "f4", (HIDDEN, NARROW)),
    ("narrow_bias", "f4", NARROW),
    ("output_weights", "f4", (NARROW, OUTPUTS)),
    ("output_bias", "f4", OUTPUTS),
)

WAVE_NETWORK = _record(
    ("hidden_weights", "f4", (WAVE_INPUTS, WAVE_HIDDEN)),
    ("hidden_bias", "f4", WAVE_HIDDEN),
    ("mixing_weights", "f4", (3, WAVE_HIDDEN, WAVE_WIDTH)),  # for now, one step ago and two
    ("mixing_bias", "f4", WAVE_WIDTH),
    ("block_weights", "f4", (len(WAVE_DILATIONS), 3, WAVE_WIDTH, WAVE_WIDTH)),
    ("block_bias", "f4", (len(WAVE_DILATIONS), WAVE_WIDTH)),
    ("output_weights", "f4", (WAVE_OUTPUTS, WAVE_WIDTH)),
    ("output_bias", "f4", WAVE_OUTPUTS),
)

CACHE_LINE = 64
NETWORKS = _record(
    ("beats", NETWORK), ("gap", "u1", -NETWORK.itemsize % CACHE_LINE), ("waves", WAVE_NETWORK)
)

EVENT = _record(
    ("tick", "i8"),
    ("known_tick", "i8"),
    ("fraction", "f8"),
    ("is_beat", "?"),
    ("label", "u1"),  # the position of its `BeatKind` or `Quality`
    ("confidence", "f4"),
    ("amplitude_mv", "f4"),
    ("muscle", "f4"),
    ("shape", "f4", SHAPE_POINTS),
    ("ventricular", "f4"),  # from here on, as in `Second`
    ("fibrillation", "f4"),
    ("wide_beats", "i4"),
    ("wide_bpm", "f4"),
    ("detached", "?"),
)

TRACE = _record(("tick", "i8"), ("odds", "f4"), ("features", "f4", INPUTS))
"""A candidate as the network saw it, for training."""
