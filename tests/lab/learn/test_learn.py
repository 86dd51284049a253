"""`overlayd lab learn`, on data whose best ranking is known."""

import json

import ir_measures
import numpy as np
import pytest

from overlayd.cli import main
from overlayd.lab.learn.clicks import READERS, Cascade
from overlayd.lab.learn.collection import read_collection
from overlayd.lab.learn.federation import run
from overlayd.lab.learn.letor import read_letor
from overlayd.lab.learn.plan import make_plan
from overlayd.learn.rankers import Ranker

TINY = "2 qid:1 1:0.5 3:7\n0 qid:1 1:0.1 2:4\n1 qid:1 2:1 3:2\n0 qid:2 1:3\n0 qid:2 1:4\n"


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """Grades follow three of six features, whose scales are far apart. Best lines come first."""
    folder, random = tmp_path_factory.mktemp("letor"), np.random.default_rng(0)
    for name in ("train", "test"):
        lines = []
        for query in range(40):
            rows = random.normal(size=(random.integers(6, 40), 6))
            grades = np.digitize(rows @ [1, -1, 0.5, 0, 0, 0], [0.5, 1.2, 1.9, 2.6]) * (query > 0)
            for at in np.argsort(-grades):
                values = enumerate(rows[at] * [1e-4, 1e5, 1, 1e6, 1, 1] + 3, 1)
                lines.append(f"{grades[at]} qid:{query} " + " ".join(f"{n}:{v}" for n, v in values))
        (folder / name).write_text("\n".join(lines))
    return folder / "train", folder / "test"


@pytest.fixture(scope="module")
def final(files):
    data = read_letor(*files)

    def final(stage="learned", **flags):
        return run(data, make_plan({"rounds": 30, **flags}), 0).curves[stage][-1][1]

    return final


def lab(capsys, *arguments, status=0):
    assert main(["lab", "learn", *map(str, arguments)]) == status
    return capsys.readouterr()


def test_the_command_learns_repeats_itself_and_draws_its_curves(files, tmp_path, capsys):
    flags = ("--train", files[0], "--test", files[1], "--rounds", 20, "--json")
    result = json.loads(lab(capsys, *flags, "--html", tmp_path / "page.html").out)
    assert result["untrained"] < 0.5 and result["ndcg@10"] > 0.95
    assert result["untrained"] < result["cases"][0]["when_sampled"] < result["ndcg@10"]
    assert json.loads(lab(capsys, *flags).out) == result
    assert json.loads(lab(capsys, *flags, "--seed", 1).out)["cases"] != result["cases"]
    assert (tmp_path / "page.html").read_text().count("<polyline") == 2


@pytest.mark.parametrize(
    "flags",
    [
        {"clicks": "perfect", "clients": 1},
        {"clicks": "informational"},
        {"ranker": "neural"},
        {"method": "foltr-es", "rounds": 60},
        {"epsilon": 4.5},
        {"split": "clicks", "fedprox": 1},
        {"split": "quantity", "ranker": "neural", "fedper": True},
        {"split": "labels", "labels": 2},
    ],
    ids=str,
)
def test_each_method_learns(flags, final):
    assert final(**flags) > 0.85


def test_heavy_noise_and_skewed_clients_cost_quality_and_shared_data_helps(final):
    assert final(epsilon=0.01) < 0.8
    assert final(split="preferences") < 0.8
    assert final(split="labels") < 0.8 < 0.9 < final(split="labels", share=0.1)


@pytest.mark.parametrize("rule", ["krum", "multi-krum", "trimmed-mean", "median"])
def test_each_defence_withstands_what_ruins_the_mean(rule, final):
    attack = {"poisoned": 4, "clients": 11, "attack": "negate"}
    assert final(**attack) < 0.8 < 0.9 < final(**attack, aggregation=rule)


@pytest.mark.parametrize(
    ("attack", "rule"),
    [("clicks", "mean"), ("lie", "median"), ("fang", "mean"), ("fang-full", "krum")],
)
def test_each_attack_does_harm(attack, rule, final):
    setting = {"aggregation": rule, "tolerate": 3, "rounds": 8, "clicks": "informational"}
    assert final(**setting, poisoned=4, attack=attack) < final(**setting)


def test_forgetting_undoes_poisoned_clients(final):
    flags = {"poisoned": 4, "attack": "negate", "forget": True}
    assert final(**flags) < 0.8 < 0.9 < final("forgotten", **flags)


def test_a_cascade_reader_clicks_and_stops_with_the_stated_chances():
    readers = np.full(40_000, READERS.index("navigational"))
    clicks = Cascade(4).clicks(readers, np.tile([4, 1, 0], (40_000, 1)), np.random.default_rng(0))
    second = 1 - 0.95 * 0.9
    expected = [0.95, second * 0.3, second * (1 - 0.3 * 0.3) * 0.05]
    assert clicks.mean(axis=0).tolist() == pytest.approx(expected, abs=0.004)


@pytest.mark.parametrize(
    "content",
    [
        TINY.encode(),
        TINY.replace("\n", "\r\n").encode("utf-8-sig"),
        TINY.replace(" ", "\t").encode("utf-16"),
        ("# Made in Besançon\n\n" + TINY.replace("\n", " #docid = 1:2\n")).encode("cp1252"),
        TINY.replace("3:7", "3:7e0 2:NULL").replace("0 qid:2", "-1.0 qid: 2").encode(),
    ],
)
def test_letor_files_are_read_as_people_have_them(content, tmp_path):
    (path := tmp_path / "a.txt").write_bytes(content)
    test = read_letor(path, path).test
    # The second feature orders the grades 0, 1, 2. The query with no relevant document is left out.
    expected = (1 / np.log2(3) + 3 / 2) / (3 + 1 / np.log2(3))
    assert test.ndcg(Ranker(3), np.array([0.0, 1, 0])) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("content", "flags", "message"),
    [
        (TINY + "1 qid:3 1:0,5", (), "line 6: '1:0,5'"),
        (TINY + "1 qid:3 1:nan", (), "finite"),
        (TINY + "1 1:2", (), "query's id"),
        (TINY + "0.5 qid:3 1:2", (), "whole number"),
        ("", (), "no judged documents"),
        ("0 qid:1 1:1", (), "no relevant document"),
        (TINY, ("--clients", 0), "--clients"),
        (TINY, ("--fedper",), "--ranker neural"),
        (TINY, ("--clients", 4, "--aggregation", "krum"), "at least 5"),
        (TINY, ("--vary", "colour=red"), "--vary"),
    ],
)
def test_bad_input_is_named(content, flags, message, tmp_path, capsys):
    (path := tmp_path / "a.txt").write_text(content)
    assert message in lab(capsys, "--train", path, "--test", path, *flags, status=2).err


def test_ndcg_agrees_with_trec_eval(files):
    test, weights = read_letor(*files).test, np.array([1, 0, 1, 0.3, 0, 0])
    rows = {str(query): row[row >= 0] for query, row in enumerate(test.rows)}
    gains = {q: {str(at): 2 ** int(test.grades[at]) - 1 for at in row} for q, row in rows.items()}
    scores = {q: {str(at): test.features[at] @ weights for at in row} for q, row in rows.items()}
    judged = {query: given for query, given in gains.items() if any(given.values())}
    expected = (ir_measures.nDCG @ 10).calc_aggregate(judged, scores)
    assert test.ndcg(Ranker(6), weights) == pytest.approx(expected)


def test_five_seeds_hold_out_each_query_once_and_start_from_bm25(public_data):
    collection = read_collection(public_data / "med", "english")
    held_out = [name for seed in range(3, 8) for name in collection.held_out(seed)]
    assert sorted(map(int, held_out)) == list(range(1, 31))
    folds = [collection.fold(seed) for seed in range(5)]
    assert {(len(fold.train), len(fold.test)) for fold in folds} == {(24, 6)}
    untrained = np.mean([fold.test.ndcg(Ranker(12), np.zeros(12)) for fold in folds])
    assert untrained == pytest.approx(0.699, abs=0.01)  # bm25s's figure.
