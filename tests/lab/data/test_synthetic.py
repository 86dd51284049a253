import pytest

from overlayd.lab.data.synthetic import (
    COHORT,
    COMMON_QUERY,
    DOCTOR,
    RARE_QUERY,
    RESEARCHER,
    clinic_notes,
)


def matching(documents, reader, query):
    readable = (d for d in documents if {reader, "public"} & set(d.readers))
    return {d for d in readable if all(word.encode() in d.content for word in query.split())}


def test_the_seed_alone_decides_the_notes():
    notes = clinic_notes(1, nodes=4, patients=20)
    assert notes == clinic_notes(1, nodes=4, patients=20)
    assert notes != clinic_notes(2, nodes=4, patients=20)


def test_every_note_says_in_its_title_that_it_is_synthetic():
    notes = clinic_notes(1, nodes=4, patients=40)
    assert all(b"synthetic" in note.content.splitlines()[0] for note in notes)


@pytest.mark.parametrize(("nodes", "patients"), [(1, 1), (2, 2), (4, 40), (8, 100), (50, 50)])
@pytest.mark.parametrize("seed", range(3))
def test_the_example_queries_show_what_they_claim(seed, nodes, patients):
    notes = clinic_notes(seed, nodes=nodes, patients=patients)
    doctor, researcher = (matching(notes, who, COMMON_QUERY) for who in (DOCTOR, RESEARCHER))
    assert doctor - researcher and researcher - doctor
    assert {note.server for note in researcher} == set(range(nodes))
    assert {note.server for note in notes if DOCTOR in note.readers} <= {0, 1}
    assert {note.server for note in matching(notes, DOCTOR, RARE_QUERY)} == {0}
    assert matching(notes, None, COMMON_QUERY)
    first = [n.content.lower() for n in matching(notes, RESEARCHER, "") if n.pod == "patient-0001"]
    diabetes, metformin, insulin = ({t for t in first if w.encode() in t} for w in COHORT)
    assert diabetes and metformin and not insulin and not diabetes & metformin


def test_other_webids_can_stand_for_the_readers():
    a, b = "https://a.example/#me", "https://b.example/#me"
    notes = clinic_notes(1, nodes=2, patients=6, doctor=a, researcher=b)
    assert {reader for note in notes for reader in note.readers} == {a, b, "public"}
