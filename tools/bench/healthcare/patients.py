"""Who the patients are, which notes each has, and who may read them. It is all seeded."""

import random
from dataclasses import dataclass

from bench.notes import MAX_FILES

DOCTORS = 250
# Indexing each pod anew would take hours, so patients on different servers share their records.
RECORDS = 9500
# The share of patients who let the researcher read their pod.
CONSENT = 0.1
RESEARCHER = "researcher"
READERS = (RESEARCHER, *(f"doctor{number}" for number in range(DOCTORS)))


@dataclass(frozen=True, slots=True)
class Patient:
    pod: str
    record: int  # A place in `records`.
    readers: tuple[str, ...]  # Besides the patient. Each may read the whole pod.


def path_of(note: int) -> str:
    return f"n{note}.txt"


def records(notes: int, pods: int) -> list[list[int]]:
    """Each is 1 to 350 notes (Pareto, alpha 1), by their numbers."""
    dice = random.Random("records")
    return [
        dice.sample(range(notes), min(int(dice.paretovariate(1)), MAX_FILES, notes))
        for _ in range(min(pods, RECORDS))
    ]


def patients_of(server: int, pods: int) -> list[Patient]:
    """Each server has every record, and draws each patient's doctor and consent for itself."""
    dice, patients = random.Random(f"patients {server}"), []
    for number in range(pods):
        doctor, consents = dice.choice(READERS[1:]), dice.random() < CONSENT
        readers = (doctor, RESEARCHER) if consents else (doctor,)
        patients.append(Patient(f"p{number}", number % RECORDS, readers))
    return patients
