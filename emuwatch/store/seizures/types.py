"""The ILAE's 2017 classes of seizure, by the codes of SzCORE's `eventType`."""

_AWARENESS = {"a": "aware", "ia": "impaired awareness", "ua": "awareness unknown"}
_MOTOR = ("automatisms", "atonic", "clonic", "spasms", "hyperkinetic", "myoclonic", "tonic")
_NON_MOTOR = ("autonomic", "cognitive", "emotional", "sensory")
_FOCAL_ONSETS = {
    "": "",
    "_m": ", motor",
    **{f"_m_{onset}": f", {onset}" for onset in _MOTOR},
    "_nm": ", non-motor",
    "_nm_behavior": ", behaviour arrest",
    **{f"_nm_{onset}": f", {onset}" for onset in _NON_MOTOR},
    "_um": ", onset unknown",
}

TYPES = {
    "sz": "Unclassified",
    "sz_foc": "Focal",
    "sz_foc_f2b": "Focal to bilateral tonic-clonic",
    **{
        f"sz_foc_{code}{onset}": f"Focal, {awareness}{words}"
        for code, awareness in _AWARENESS.items()
        for onset, words in _FOCAL_ONSETS.items()
    },
    "sz_gen": "Generalised",
    "sz_gen_m": "Generalised, motor",
    "sz_gen_m_tonicClonic": "Generalised, tonic-clonic",
    "sz_gen_m_clonic": "Generalised, clonic",
    "sz_gen_m_tonic": "Generalised, tonic",
    "sz_gen_m_myoclonic": "Generalised, myoclonic",
    "sz_gen_m_myoTC": "Generalised, myoclonic-tonic-clonic",
    "sz_gen_m_myoAtonic": "Generalised, myoclonic-atonic",
    "sz_gen_m_atonic": "Generalised, atonic",
    "sz_gen_m_spasms": "Generalised, spasms",
    "sz_gen_nm": "Generalised, absence",
    "sz_gen_nm_typical": "Generalised, typical absence",
    "sz_gen_nm_atypical": "Generalised, atypical absence",
    "sz_gen_nm_myoclonic": "Generalised, myoclonic absence",
    "sz_gen_nm_eyelidMyio": "Generalised, eyelid myoclonia",
    "sz_uo": "Unknown onset",
    "sz_uo_m": "Unknown onset, motor",
    "sz_uo_m_tonicClonic": "Unknown onset, tonic-clonic",
    "sz_uo_m_myoclonic": "Unknown onset, myoclonic",
    "sz_uo_m_tonicMyio": "Unknown onset, tonic-myoclonic",
    "sz_uo_m_hyperkinetic": "Unknown onset, hyperkinetic",
    "sz_uo_m_spasms": "Unknown onset, spasms",
    "sz_uo_nm": "Unknown onset, non-motor",
    "sz_uo_nm_behavior": "Unknown onset, behaviour arrest",
}
VIGILANCES = ("awake", "asleep")
