"""What the text of a mark says about a seizure.

The words that may stand next to "seizure" are listed, and not those that may not. A wording that
nobody foresaw is thus passed over with a warning, and never counted in silence.
"""

import re
import unicodedata
from enum import Enum, auto
from functools import lru_cache
from itertools import takewhile


class Meaning(Enum):
    """What a mark's words say."""

    SEIZURE = auto()
    """A seizure, or its onset."""
    END = auto()
    """The end of a seizure."""
    TYPE = auto()
    """`focal`: a seizure in a list of seizures, but not by itself."""
    BARE_END = auto()
    """`End`, of whatever came before."""
    DENIED = auto()
    """`No seizure`, `non-epileptic`."""
    UNCLEAR = auto()
    """`Seizure?`, `seizure button`, `EEG onset`."""
    DOUBT = auto()
    """`possible`, and nothing else: a verdict on the rest of its row."""
    BACKGROUND = auto()
    ROUTINE = auto()
    """`Eyes closed`: what a log of events holds, and a list of seizures does not."""
    OTHER = auto()


def _set(words: str) -> frozenset[str]:
    return frozenset(words.split())


_SEIZURE = _set(
    "seizure seizures seizing seiz sz szr szs ictal ictus convulsion convulsions epilepticus "
    "gtc gtcs gtcsz sgtc sgtcs fbtc fbtcs btcs fias tonicclonic grandmal "
    "fnsz gnsz spsz cpsz absz tnsz cnsz tcsz atsz mysz "  # the TUH corpus's labels
    "anfall krampfanfall crise crisi aanval anfald"
)
_TYPES = _set(
    "focal foc generalised generalized gen partial tonic clonic atonic myoclonic absence motor "
    "nonmotor hypermotor hyperkinetic automatisms autonomic convulsive nonconvulsive subclinical "
    "temporal frontal parietal occipital spasm spasms gelastic aware unaware awareness "
    "hypomotor automotor dialeptic versive sensory insular subclin "
    "fas cps sps ias wias unclassified"
)
_TYPES_ALONE = _set("clinical electrographic electroclinical")
_ONSETS = _set(
    "onset start starts started starting begin begins beginning began on beginn debut inizio"
)
_ENDS = _set(
    "end ends ended ending offset off stop stops stopped over finished termination terminated "
    "terminates ceased ceases cessation resolved resolves subsided subsides done ende fin "
    "terminee finie terminata finita beendet vorbei"
)
_ENDING_VERBS = _set("ends ceases resolves subsides terminates")
"""As a clause's last word these are said of the seizure, whatever comes between."""
_WITH = _set("with w")
_SEEN_IN = _set("eeg clinical clin electrographic electrical electric electroclinical event")
_DESCRIPTIONS = _TYPES | _ONSETS | _ENDS | _SEEN_IN | _set(
    "a an the of to and with patient pt has had having is epileptic epileptischer status typical "
    "atypical habitual confirmed definite witnessed unwitnessed observed brief short long "
    "prolonged small big mild major minor nocturnal sleep left right l r lt rt bilateral lobe "
    "mesial simple complex impaired secondary secondarily unknown first second third another new "
    "type number nr n activity febrile cluster episode de subtle only hemisphere hemispheric "
    "breakthrough self jerk jerks "
    "f fp t c p o fz cz pz"  # electrodes, once their numbers are gone
)  # fmt: skip
_HAPPENED = _set("noted seen recorded captured occurred")
"""Only as the last word: "seizure noted by wife" may have been at any time."""
_FILLERS = _set("has now and activity self")
_LINKS = _set("w from in during at while after without arising lasting out then no not")
_BACKGROUND = _set("bckg impd background baseline interictal normal")

_JOINED = re.compile(r"\b(non|sub|inter|pre|post|peri|grand|tonic(?= clonic)) (?=[a-z])")
_RUN_TOGETHER = re.compile(
    r"(?i)\b(sz|seizure|anfall)s?(on|onset|start|begin|beginn|off|offset|stop|end|ende)\b"
)
_NOT_EPILEPTIC = re.compile(
    r"\b(nonepileptic|not (an )?epileptic|psychogen\w*|disso[cz]iativ\w*|functional( seizures?|$)"
    r"|nonepileptiques?|nonepilettic[ao]|nicht ?epileptisch\w*"
    r"|pseudo\w*|pnes|nes|nead?|nesz|false (alarm|positive|detection))\b"
)
_NO_SEIZURE = re.compile(r"\b(non(seiz\w*|sz|ictal)|no(seiz\w*|sz))\b")
_NEGATION = _set("no not non without never denies denied negative kein keine pas geen")
_STRUCK_OUT = re.compile(
    r"(rejected|deleted|dismissed|excluded?|duplicate)( (by|as|of|on|after)\b.*)?"
    r"|removed|cancell?ed|discarded|invalid|mistake|ignored?|disregard(ed)?|accidental( press)?"
    r"|((marked|entered|pressed) )?(in error|by mistake)|error"
)
_ANOTHER_CAUSE = re.compile(r"art[ei]facts?|noise|syncope|arousal|parasomnia|tics?|panic attack")
_ARTEFACT = re.compile(r"(?!no |not |without )(\w+ ){0,2}art[ei]facts?")
_WITHDRAWN = re.compile(
    r"(activity )?(no|not|not noted|(none|nil)( \w+)?|false|negative|absent|denied)|free\b.*"
    r"|no evidence|not (real|(a )?((real|true) )?(seizure|sz))"
    rf"|{_STRUCK_OUT.pattern}"
    r"|.*\b(ruled out|excluded|rejected|not (seen|confirmed|elicited"
    r"|observed|present|recorded|detected|captured)|did not (occur|happen))\b.*"
)
_DOUBT = re.compile(
    r"\?|\b(poss(ibl[ey])?|prob(abl[ey])?|suspect\w*|susp|query|questionable|maybe|(un)?likely"
    r"|unsure|uncertain|unclear|unconfirmed|doubtful|r o|rule out|vs|versus|or|like|history|hx"
    r"|not sure|candidate"
    r"|tbc|to (be )?(confirm|review)(ed)?|(pending|needs|for) review|fraglich|verdacht|^v a"
    r"|yesterday|ago|earlier|last (week|month|year)|at home|(prior|previous|before) admission"
    r"|roommate|(other|another|wrong|next) (patient|pt|bed|room)"
    r"|per (mother|m[ou]m|father|dad|wife|husband|family|parents?)|typical seizures|test|drill"
    r"|detect(ion|or)|auto(matic|mated)?|persyst)\b"
)
_ANOTHER_SUBJECT = _set(
    "alarm button pushbutton detected zone risk precautions med meds medication"
)
_PROMPTS = _set("button pushbutton btn alarm detection detected detector artefact artifact")
_OF_A_PROMPT = _PROMPTS | _set(
    "patient pt nurse family event push pushed press pressed by the "
    "auto automatic automated persyst"
)
_JUST_SEIZURE = _set("seizure seizures seiz sz szr")
_MENTION = re.compile(r"seiz|ictal|convuls|epilep|\bsz|\baura\b")
_ROUTINE = re.compile(
    r"(eyes? (open|clos|shut)|e[oc]$|lights? (on|off|out)|photic|ips\b|hv\b|hyperventilation"
    r"|impedance|calibration|montage|stimulus|trigger|sleep stage|stage \w{1,3}$|new segment"
    r"|(recording|video) (start|stop|end|on|off|pause|resume)|(start|stop|end) (of )?recording)"
)
_CLAUSE_BREAK = re.compile(r"[,;:()\[\]/|!]|\.(?=\s|$)|\s[-\u2013\u2014]+\s")


def _words(text: str) -> list[str]:
    """Numbers are left out: `Sz#2Onset` gives sz, onset."""
    plain = " ".join(re.findall(r"[^\W\d_]+|\?", re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", text)))
    return _JOINED.sub(r"\1", plain.casefold()).split()


def _phrase(text: str) -> str:
    return " ".join(_words(text[:400]))


def strikes_out(text: str) -> bool:
    """Whether a cell, such as `Rejected`, withdraws the mark in its row."""
    return bool(_STRUCK_OUT.fullmatch(_phrase(text)))


def is_not_epileptic(text: str) -> bool:
    """`PNES` says what an event was, where `non-ictal` may only say what the EEG showed."""
    return bool(_NOT_EPILEPTIC.search(_phrase(text)))


def names_another_cause(text: str) -> bool:
    """As a verdict on an event, `Artifact` or `Syncope` says that it was no seizure."""
    return bool(_ANOTHER_CAUSE.fullmatch(_phrase(text)))


def names_an_artefact(text: str) -> bool:
    """`Chewing artifact` may be all that an event was, or what a seizure did to the trace."""
    return bool(_ARTEFACT.fullmatch(_phrase(text)))


def doubts_a_seizure(text: str) -> bool:
    """`possible seizure` and `Seizure?` do, and `possible GTC` only doubts its type."""
    words = _words(text[:400])
    rest = [word for word in words if word not in _JUST_SEIZURE]
    return len(rest) < len(words) and bool(_DOUBT.fullmatch(" ".join(rest)))


def disclaims(text: str) -> bool:
    """Whether a mark filed under seizures, such as `Patient button`, says that it may be none."""
    rest = [word for word in _words(text[:400]) if word not in _JUST_SEIZURE]
    return (
        (_OF_A_PROMPT.issuperset(rest) and not _PROMPTS.isdisjoint(rest))
        or rest in (["patient", "event"], ["pt", "event"], ["postictal"])
        or doubts_a_seizure(text)
    )


def only_ends(text: str) -> bool:
    """`End` and `Seizure end` do, and `Seizure stopped by midazolam` does not."""
    return _is_bare_end([word for word in _words(text[:400]) if word not in _SEIZURE])


def is_a_prompt(text: str) -> bool:
    """`Patient event`, `auto` and `postictal` tell how a seizure may have come to notice."""
    words = _words(text[:400])
    return words == ["postictal"] or (_OF_A_PROMPT - {"artefact", "artifact"}).issuperset(words)


def is_a_class(text: str) -> bool:
    """Among types of seizure, `focal aura` and `unknown` are two more, and `aura?` is not."""
    words = set(_words(text[:400]))
    if "aura" in words:
        return (_DESCRIPTIONS - _ENDS | {"aura"}).issuperset(words)
    return words - {"onset"} == {"unknown"}


def says_seizure(text: str) -> bool:
    """In so many words, which `GTCS` does not."""
    return not _JUST_SEIZURE.isdisjoint(_words(text[:400]))


def names_an_onset(text: str) -> bool:
    return not _ONSETS.isdisjoint(_words(text[:400]))


def names_what_ended(text: str) -> bool:
    """`EEG end` and `Clinical end` do, and `End` does not."""
    return not (_SEEN_IN - {"event"}).isdisjoint(_words(text[:400]))


def reads_alike(one: str, other: str) -> bool:
    """`Seizure 1` and `seizure #2` do."""
    return _words(one[:400]) == _words(other[:400])


@lru_cache(maxsize=4096)
def meaning_of(text: str) -> Meaning:
    text = unicodedata.normalize("NFKD", text[:400])
    text = "".join(each for each in text if not unicodedata.combining(each))
    text = re.sub(r"(?i)\b(no\.? ?|\d+(st|nd|rd|th)\b)(?(2)|(?=\d))", " ", text)  # no. 2, 2nd
    text = re.sub(r"(?<!\d)[:=] *0\s*$", ": none", text)
    text = _RUN_TOGETHER.sub(r"\1 \2", text)
    words = _words(text)
    if is_not_epileptic(text) or _NO_SEIZURE.search(" ".join(words)):
        return Meaning.DENIED
    if _SEIZURE.isdisjoint(words):
        return _without_a_seizure_word(words)
    clauses = [found for clause in _CLAUSE_BREAK.split(text) if (found := _words(clause))]
    is_code = bool(re.fullmatch(r"sz[_-]\w+", text))  # SzCORE's, such as sz_foc_ia
    meanings = [
        _of_clause(clauses, at, is_code)
        for at, clause in enumerate(clauses)
        if not _SEIZURE.isdisjoint(clause)
    ]
    clear = next((each for each in meanings if each in (Meaning.SEIZURE, Meaning.END)), None)
    if Meaning.DENIED in meanings[:1]:
        return Meaning.DENIED
    phrases = [" ".join(clause) for clause in clauses if _SEIZURE.isdisjoint(clause)]
    is_doubted = (
        _DOUBT.search(" ".join(words))
        or re.search(r"\bFP\W*$", text)  # a false positive, where FP1 is an electrode
        or (
            clear is Meaning.SEIZURE
            and _ONSETS.isdisjoint(words)
            and any(names_another_cause(each) or names_an_artefact(each) for each in phrases)
        )
    )
    return Meaning.UNCLEAR if clear is None or is_doubted else clear


def _of_clause(clauses: list[list[str]], number: int, is_code: bool) -> Meaning:
    clause, later = clauses[number], clauses[number + 1 :]
    at = next(at for at, word in enumerate(clause) if word in _SEIZURE)
    before, after = clause[:at], clause[at + 1 :]
    if len(after) == 1 and not later and after[0] in _HAPPENED:
        after = []
    # "No ictal tachycardia" and "no seizure meds" deny something else.
    if _ANOTHER_SUBJECT.intersection(after[:1]) or (
        clause[at] == "ictal" and not (_DESCRIPTIONS | _SEIZURE).issuperset(after[:1])
    ):
        return Meaning.UNCLEAR
    if _NEGATION.intersection(before) or any(
        _WITHDRAWN.fullmatch(" ".join(rest)) for rest in (after, *later)
    ):
        return Meaning.DENIED
    known = _DESCRIPTIONS | _SEIZURE
    if (
        not known.issuperset(before)
        or not (is_code or (known | _LINKS).issuperset(after[:1]))
        or any(_ANOTHER_SUBJECT.intersection(each) for each in clauses[: number + 1])
        or (clause[at] == "ictal" and not known.issuperset(after))
    ):
        return Meaning.UNCLEAR
    # "Seizure over" is an end, and "seizure over the left temple" is not.
    told = [word for word in after if word not in _SEEN_IN | _FILLERS]
    near = takewhile(lambda word: word not in _WITH, told[:2])  # not "with stop of speech"
    edges = [word for word in (*before, *near) if word in _ONSETS | _ENDS]
    is_plain = (known - _WITH).issuperset(after)  # "seizure left temporal end"
    edges += [word for word in after[-1:] if word in (_ENDS if is_plain else _ENDING_VERBS)]
    edges = [word for word in edges if word not in ("over", "off") or word == clause[-1]]
    ends = edges[0] in _ENDS if edges else any(map(_is_bare_end, (*clauses[:number], *later)))
    return Meaning.END if ends else Meaning.SEIZURE


def _is_bare_end(words: list[str]) -> bool:
    return bool(_ENDS.intersection(words)) and (_ENDS | _SEEN_IN | {"of"}).issuperset(words)


def _without_a_seizure_word(words: list[str]) -> Meaning:
    phrase = " ".join(words)
    if _DOUBT.fullmatch(phrase):
        return Meaning.DOUBT
    if phrase in _BACKGROUND:
        return Meaning.BACKGROUND
    if _ROUTINE.match(phrase):
        return Meaning.ROUTINE
    if _is_bare_end(words):
        return Meaning.BARE_END
    if phrase in _TYPES_ALONE or (
        _TYPES.intersection(words) and (_DESCRIPTIONS - _ENDS).issuperset(words)
    ):
        return Meaning.TYPE
    if _MENTION.search(phrase) or ("onset" in words and (_SEEN_IN | _ONSETS).issuperset(words)):
        return Meaning.UNCLEAR
    return Meaning.OTHER
