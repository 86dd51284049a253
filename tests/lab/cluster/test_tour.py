import json

from overlayd.lab.cluster.tour import plan_tour


def tour_of(folder, *documents):
    lines = (
        {"_id": str(at), "pod": pod, "text": text, "readers": ["https://alice.example/#me"]}
        for at, (pod, text) in enumerate(documents)
    )
    (folder / "corpus.jsonl").write_text("\n".join(map(json.dumps, lines)))
    return plan_tour(folder, 1)


def test_a_corpus_gives_a_phrase_and_a_cohort_whose_words_are_in_different_documents(tmp_path):
    tour = tour_of(
        tmp_path,
        *(("ada", text) for text in ("with that apples", "with that cherries")),
        *(("bob", text) for text in ("with that apples", "cherries", "apples cherries damsons")),
        ("cat", "with that apples cherries"),
    )
    assert tour.asker == "one reader"
    assert tour.phrase == "apples cherries"
    assert tour.cohort == ("cherries", "apples", "damsons")


def test_a_corpus_of_one_word_has_neither(tmp_path):
    tour = tour_of(tmp_path, ("ada", "apples"))
    assert (tour.common, tour.phrase, tour.cohort) == ("apples", None, None)
