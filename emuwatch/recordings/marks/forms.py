"""The known forms of a mark. All of a text must fit one, so prose is never interpreted."""

import re
import unicodedata
from enum import Enum, auto
from functools import lru_cache


class Meaning(Enum):
    """Which known form a text has."""

    SEIZURE = auto()
    """A seizure, or its onset."""
    END = auto()
    """The end of a seizure."""
    TYPE = auto()
    """`focal`: a seizure under the heading `type`, but not by itself."""
    BARE_ONSET = auto()
    """`EEG onset`, of something that it does not name."""
    BARE_END = auto()
    """`End`, of whatever came before."""
    LEFT_OUT = auto()
    """A seizure or its end that cannot count: a label replaces it, or it has no time."""
    DENIED = auto()
    """`No seizure`, `PNES`."""
    ROUTINE = auto()
    """`bckg`, `Eyes closed`."""
    UNKNOWN = auto()


# Each part ends in a space, as does each word of a text once it is plain.
_TYPED = (
    "status epilepticus|grand mal|s?gtcs?|gtcsz|f?btcs?|fias|tonic ?clonic"
    "|(fn|gn|sp|cp|ab|tn|cn|tc|at|my)sz"
)
_NOUN = (
    f"(seizure|seiz|sz|szr|ictus|convulsions?|{_TYPED}"
    "|(epileptischer )?(krampf)?anfalls?|crise( epileptique)?|crisi( epilettica)?|aanval|anfald) "
)
_SEEN_IN = "(eeg|clinical|clin|electrographic|electrical|electric|electro ?clinical) (only )?"
_CLASS = (
    "(focal|generali[sz]ed|partial|tonic|clonic|atonic|myoclonic( jerks?)?|absence|(non ?)?motor"
    "|(hyper|hypo|auto)motor|hyperkinetic|automatisms|autonomic|sensory|(non ?)?convulsive"
    "|sub ?clinical|subclin|spasms?|gelastic|dialeptic|versive|(un)?aware|impaired awareness"
    "|fas|cps|sps|w?ias|unclassified|(focal|generali[sz]ed|unknown) onset|focal aura) "
)
_PLACE = (
    r"(left|right|l|r|lt|rt|bilateral|mesial|temporal|frontal|parietal|occipital|insular|lobe"
    r"|hemisphere|hemispheric|arm|leg|(fp|f|t|c|p|o) \d\d?|[fcp]z) "
)
_DETAIL = (
    f"({_SEEN_IN}|{_CLASS}|{_PLACE}|(to bilateral|simple|complex|secondary|secondarily|epileptic"
    "|a?typical|habitual|confirmed|definite|(un)?witnessed|brief|short|long|prolonged|subtle|mild"
    "|small|big|major|minor|nocturnal|febrile|breakthrough) )"
)
_COUNT = r"0*[1-9]\d{0,2} "
_ORDINAL = f"(first|second|third|another|{_COUNT}(st|nd|rd|th)) "
_BEFORE = f"((event|comment|note|annotation|marker|pt|patient|a|the) )?({_ORDINAL})?{_DETAIL}*"
_NUMBER = f"((no |nr |n |number |type )?{_COUNT}([a-d] |of {_COUNT})?|[a-d] |type {_CLASS})?"
_AFTER = (
    f"({_DETAIL}|{_NOUN}|(over|from) (the )?{_PLACE}|(with|w|without) {_CLASS}(jerks )?"
    "|(with|w|without) (aura|loc|loss of (awareness|consciousness)) "
    r"|(lasting )?\d+ (s|secs?|seconds|min|minutes) |with secondary generali[sz]ation "
    "|((arising )?from|in|during|out of|while) (sleep|asleep|awake|hv|hyperventilation|photic) "
    "|(activity|episode|event|cluster|not timed|cut short) )*"
)
_NAMED = f"{_BEFORE}({_NOUN}|seizing |ictal ){_NUMBER}{_AFTER}"
_ONSET = "(onset|start(s|ed|ing)?|begin(s|n|ning)?|began|debut|inizio) "
_END = "(end(s|ed|ing|e)?|offset|stop(s|ped)?|fin) "
_ENDED = (
    "(has |is )?(now )?(over|off|done|finished|(self )?terminat(ed|es|ion)|ceased|ceases|cessation"
    "|resolve[ds]|subside[ds]|terminee|finie|terminata|finita|beendet|vorbei) "
)
_OF = "(of (the )?|de (la )?)?"
_SZCORE = (
    "sz (foc|gen|uo) ((a|ia|ua|um|m|nm|f 2 b|behaviou?r|cognitive|emotional|a?typical"
    f"|myo ?(tc|atonic)|(eyelid|tonic) ?myio|tonicclonic) |{_CLASS})*"
)
_FORMS = {
    Meaning.SEIZURE: (
        f"{_NAMED}({_ONSET}(here |time )?{_NUMBER}{_AFTER}"
        "|(on|yes|ja|oui|noted|seen|observed|occurred|recorded|captured) )?"
        f"|({_SEEN_IN})?{_ONSET}{_OF}{_NAMED}|{_SZCORE}|seizures |new (seizure|sz) "
        f"|(pt|patient) (is )?(seizing |having (a )?{_NAMED})"
    ),
    Meaning.END: (
        f"{_NAMED}((has )?{_END}(here |time )?|{_ENDED}){_NUMBER}({_SEEN_IN})?"
        f"|({_SEEN_IN})?({_END}|termination |cessation ){_OF}{_NAMED}"
    ),
    Meaning.BARE_ONSET: f"({_SEEN_IN}|event )?{_ONSET}",
    Meaning.BARE_END: f"({_SEEN_IN}|event )?{_END}|end of event ",
    Meaning.TYPE: f"{_DETAIL}*{_CLASS}{_DETAIL}*|(epileptic|(electro ?)?clinical|electrographic) ",
    Meaning.DENIED: (
        "(no|non|not|not a) ?(seizure|sz) |(kein anfall|pas de crise|geen aanval|pnes|nes|nesz) "
        "|(psychogenic )?(non ?epileptic|psychogenic|dissociative|functional) (seizure |event )?"
    ),
    Meaning.ROUTINE: (
        "(bckg|impd|background|baseline|inter ?ictal|eyes? (open|opened|closed)"
        "|lights? (on|off|out)|awake|asleep|sleep stage [a-z]?( ?[1-4])?|new segment|no data) "
        r"|(photic( stimulation)?|ips|hv|hyperventilation|impedance( check)?|calibration) "
        rf"(\d+ hz |{_ONSET}|{_END})?|(recording|video) ({_ONSET}|{_END}|(paused?|resumed?) )"
        f"|({_ONSET}|{_END})(of )?recording "
    ),
}
_PATTERNS = {meaning: re.compile(form) for meaning, form in _FORMS.items()}
_MOST_WORDS = 12
_RUN_TOGETHER = re.compile(
    r"\b(sz|seizure|anfalls?)(on|onset|start|beginn?|off|offset|stop|ende?)\b"
)
_PUNCTUATION = re.compile(
    r"""[_:,.;()<>\[\]#*!"']|(?<=.)[-\u2013\u2014/](?= *\w)|(?<=[nN])°|^@|@@.{1,16}$"""
)
"""Any other sign, such as `?`, is part of no form. MNE-Python puts a mark's channel after `@@`."""
_MENTION = re.compile(
    r"seiz|\b(sz|cris[ei]|pnes)\b|anfall|aanval|anfald|epile[pt]t(i[cq]|isch)|psychogen"
)


def _plain(text: str) -> str:
    """`Sz#2Onset` gives `sz 2 onset `."""
    letters = unicodedata.normalize("NFKD", text)
    text = "".join(each for each in letters if unicodedata.category(each) not in ("Mn", "Cf"))
    text = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", _PUNCTUATION.sub(" ", text)).casefold()
    text = _RUN_TOGETHER.sub(r"\1 \2", re.sub(r"\d+", r" \g<0> ", text))
    return "".join(f"{word} " for word in text.split())


@lru_cache(maxsize=4096)
def meaning_of(text: str) -> Meaning:
    plain = _plain(text)
    if plain.count(" ") > _MOST_WORDS:
        return Meaning.UNKNOWN
    found = (meaning for meaning, form in _PATTERNS.items() if form.fullmatch(plain))
    return next(found, Meaning.UNKNOWN)


def mentions_a_seizure(text: str) -> bool:
    """This never makes a mark count."""
    return bool(_MENTION.search(_plain(text)))


def names_an_onset(text: str) -> bool:
    return bool(re.search(rf"\b{_ONSET}", _plain(text)))


def names_a_type(text: str) -> bool:
    return bool(re.search(rf"\b({_CLASS}|({_TYPED}) |{_SZCORE})", _plain(text)))


def names_what_ended(text: str) -> bool:
    """`EEG end` and `Clinical end` do, and `End` does not."""
    return bool(re.match(_SEEN_IN, _plain(text)))


def reads_alike(one: str, other: str) -> bool:
    """`Seizure 1` and `seizure #2` do."""
    return re.sub(r"\d+ ", "", _plain(one)) == re.sub(r"\d+ ", "", _plain(other))
