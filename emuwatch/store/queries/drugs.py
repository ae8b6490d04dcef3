"""The drugs that emuwatch knows by name. Any other is free text, and stays out of the views."""

from typing import Literal

Unit = Literal["mg", "micrograms", "g", "mg/kg", "ml"]
DoseChange = Literal["started", "increased", "reduced", "stopped"]

RESCUE = (
    "midazolam", "lorazepam", "diazepam", "clobazam", "clonazepam", "levetiracetam", "valproate",
    "phenytoin", "fosphenytoin", "phenobarbital", "lacosamide", "brivaracetam", "paraldehyde",
)  # fmt: skip
"""Those given to stop a seizure or a cluster, in the order in which they are offered."""
DRUGS = tuple(sorted({
    *RESCUE, "acetazolamide", "cannabidiol", "carbamazepine", "cenobamate", "clorazepate",
    "eslicarbazepine", "ethosuximide", "everolimus", "felbamate", "fenfluramine", "gabapentin",
    "ganaxolone", "lamotrigine", "nitrazepam", "oxcarbazepine", "perampanel", "piracetam",
    "pregabalin", "primidone", "rufinamide", "stiripentol", "sultiame", "tiagabine", "topiramate",
    "vigabatrin", "zonisamide",
}))  # fmt: skip
_NAMES = {drug: drug for drug in DRUGS} | {
    "divalproex": "valproate",
    "eslicarbazepine acetate": "eslicarbazepine",
    "phenobarbitone": "phenobarbital",
    "sodium valproate": "valproate",
    "sulthiame": "sultiame",
    "valproic acid": "valproate",
}


def known_drug(typed: str) -> str | None:
    return _NAMES.get(" ".join(typed.casefold().split()))
