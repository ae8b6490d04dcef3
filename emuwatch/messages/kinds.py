"""Every kind of alarm, declared once. Limits, storage, screens, reports and HL7 read it here."""

from enum import StrEnum
from functools import cache
from typing import NamedTuple, Self


class Priority(StrEnum):
    """How soon somebody must come."""

    HIGH = "high"
    MEDIUM = "medium"
    LOW = "low"


class Concern(StrEnum):
    """What an alarm is about."""

    HEART = "heart"
    SEIZURE = "seizure"
    SIGNAL = "signal"
    """The ECG is lost, so the patient is not watched."""
    SYSTEM = "system"
    ADVISORY = "advisory"
    BREATHING = "breathing"
    SENSOR = "sensor"
    """A belt or an oximeter is lost. The ECG may still be watched."""
    MARKER = "marker"
    """The EEG system has told of an event. Nothing was found in the ECG."""


class Declaration(NamedTuple):
    """What a kind of alarm is."""

    title: str = ""
    concern: Concern = Concern.SYSTEM
    priority: Priority = Priority.MEDIUM
    """Unless the ward file or the admission says otherwise."""
    hl7_event: str = ""
    """An MDC code, or a private one of the system `99EMU`."""
    latches: bool = False
    """Whether it stays open after its condition has ended, until somebody acknowledges it."""
    report_title: str = ""
    """For a report, where the title alone would read as a diagnosis."""


class AlarmKind(StrEnum):
    """Among alarms of one priority, the kind that comes first here is the graver."""

    declared: Declaration

    def __new__(cls, name: str, declared: Declaration = Declaration()) -> Self:  # noqa: B008
        kind = str.__new__(cls, name)
        kind._value_, kind.declared = name, declared
        return kind

    ASYSTOLE = (
        "asystole",
        Declaration(
            "Asystole",
            Concern.HEART,
            Priority.HIGH,
            "199684^MDC_EVT_ECG_ASYSTOLE^MDC",
            latches=True,
        ),
    )
    VENTRICULAR_FIBRILLATION = (
        "ventricular_fibrillation",
        Declaration(
            "Ventricular fibrillation",
            Concern.HEART,
            Priority.HIGH,
            "199806^MDC_EVT_ECG_V_FIB^MDC",
            latches=True,
        ),
    )
    VENTRICULAR_TACHYCARDIA = (
        "ventricular_tachycardia",
        Declaration(
            "Ventricular tachycardia",
            Concern.HEART,
            Priority.HIGH,
            "199832^MDC_EVT_ECG_V_TACHY^MDC",
            latches=True,
        ),
    )
    PROLONGED_SEIZURE = (
        "prolonged_seizure",
        Declaration(
            "Prolonged seizure",
            Concern.SEIZURE,
            Priority.HIGH,
            "PROLONGED_SEIZURE^Seizure for over five minutes^99EMU",
            latches=True,
        ),
    )
    APNOEA = (
        "apnoea",
        Declaration("Apnoea", Concern.BREATHING, Priority.HIGH, "199680^MDC_EVT_APNEA^MDC"),
    )
    DESATURATION = (
        "desaturation",
        Declaration("Desaturation", Concern.BREATHING, Priority.HIGH, "199854^MDC_EVT_DESAT^MDC"),
    )
    EXTREME_TACHYCARDIA = (
        "extreme_tachycardia",
        Declaration(
            "Extreme tachycardia",
            Concern.HEART,
            Priority.HIGH,
            "EXTREME_TACHYCARDIA^Extreme tachycardia^99EMU",
        ),
    )
    BRADYCARDIA = (
        "bradycardia",
        Declaration("Bradycardia", Concern.HEART, Priority.HIGH, "196670^MDC_EVT_LO^MDC"),
    )
    # MDC's own seizure code means a discharge on the EEG.
    SEIZURE = (
        "seizure",
        Declaration(
            "Seizure",
            Concern.SEIZURE,
            Priority.HIGH,
            "SEIZURE^Seizure suspected from the ECG^99EMU",
            latches=True,
            report_title="Seizure alarm",
        ),
    )
    EEG_SEIZURE = (
        "eeg_seizure",
        Declaration(
            "EEG seizure",
            Concern.MARKER,
            Priority.HIGH,
            "EEG_SEIZURE^Seizure detected by the EEG system^99EMU",
            latches=True,
            report_title="EEG system's detection",
        ),
    )
    BUTTON = (
        "button",
        Declaration(
            "Event button",
            Concern.MARKER,
            Priority.HIGH,
            "BUTTON^Event button pressed^99EMU",
            latches=True,
        ),
    )
    TACHYCARDIA = (
        "tachycardia",
        Declaration("Tachycardia", Concern.HEART, Priority.MEDIUM, "199728^MDC_EVT_ECG_TACHY^MDC"),
    )
    SEIZURE_RISK = (
        "seizure_risk",
        Declaration(
            "Seizure risk",
            Concern.ADVISORY,
            Priority.LOW,
            "SEIZURE_RISK^Raised seizure risk^99EMU",
            report_title="Risk advisory",
        ),
    )
    LEAD_OFF = (
        "lead_off",
        Declaration("Lead off", Concern.SIGNAL, Priority.MEDIUM, "196882^MDC_EVT_LEADS_OFF^MDC"),
    )
    POOR_SIGNAL = (
        "poor_signal",
        Declaration(
            "Poor signal", Concern.SIGNAL, Priority.LOW, "POOR_SIGNAL^Poor ECG signal^99EMU"
        ),
    )
    NO_DATA = (
        "no_data",
        Declaration("No data", Concern.SIGNAL, Priority.MEDIUM, "NO_DATA^No ECG is arriving^99EMU"),
    )
    SENSOR_OFF = (
        "sensor_off",
        Declaration(
            "Sensor off", Concern.SENSOR, Priority.LOW, "SENSOR_OFF^Belt or oximeter off^99EMU"
        ),
    )
    SYSTEM = (
        "system",
        Declaration(
            "System",
            Concern.SYSTEM,
            Priority.MEDIUM,
            "SYSTEM^Monitoring system fault^99EMU",
            report_title="System fault",
        ),
    )


@cache
def kinds_about(*concerns: Concern) -> tuple[AlarmKind, ...]:
    return tuple(kind for kind in AlarmKind if kind.declared.concern in concerns)


CLINICAL = kinds_about(Concern.HEART, Concern.SEIZURE, Concern.BREATHING, Concern.MARKER)
SIGNAL_LOSS = kinds_about(Concern.SIGNAL)
