import json
from collections import Counter

import pytest

from overlayd.errors import BadInput
from overlayd.lab.data.corpus import Document, read_corpus

ALICE = "https://alice.example/#me"


@pytest.fixture
def corpus(tmp_path):
    def read(*lines, nodes=None, encoding="utf-8", newline="\n"):
        rows = [x if isinstance(x, str) else json.dumps(x, ensure_ascii=False) for x in lines]
        (tmp_path / "corpus.jsonl").write_bytes(newline.join(rows).encode(encoding))
        return read_corpus(tmp_path / "corpus.jsonl", nodes=nodes)

    return read


def note(name, **fields):
    return {"_id": name, "text": "knee", **fields}


def test_a_line_gives_its_place_text_and_readers(corpus):
    found = corpus(
        note("visit", title="Visit", server=2, pod="ada", readers=[ALICE]),
        note(7, server=0, pod="ada"),
        note("50% #1, café", text="", title=None, server=0, pod="a b", readers=[]),
    )
    assert found.nodes == 3
    assert found.documents == (
        Document(2, "ada", "visit.txt", b"Visit\nknee", (ALICE,)),
        Document(0, "ada", "7.txt", b"knee", ("public",)),
        Document(0, "a b", "50% #1, café.txt", b"", ()),
    )


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends_give_the_same_documents(corpus, encoding, newline):
    text = "Douleur au genou après une journée à vélo"
    found = corpus("", note("a", text=text), " ", note("b"), "", encoding=encoding, newline=newline)
    assert [d.content for d in found.documents] == [text.encode(), b"knee"]


def test_unicode_line_separators_stay_inside_a_text(corpus):
    assert corpus(note("a", text="x\u2028y")).documents[0].content == "x\u2028y".encode()


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ('{"_id": "x", "text": ', "Not JSON"),
        ('{"a": ' + "[" * 100_000, "nested"),
        ("[", "JSON array"),
        ("1", "Not a JSON object"),
        ({"text": "x"}, '"_id" is missing'),
        ({"_id": "x", "body": "x"}, '"text" is missing'),
        (note("x", text=["a"]), "not text"),
        (note("first"), "also on line 1"),
        (note("first.txt/x"), "document on line 1"),
        (note("x", readers=["alice"]), "WebID"),
        (note("x", readers=["https://a.example/>; acl:mode"]), "WebID"),
        (note("x", readers=["https://a.example/100%"]), "WebID"),
        (note("x", readers=None), "not a list"),
        (note("x", Readers=[ALICE]), 'Name it "readers"'),
        (note("x", server=2), "--nodes 3"),
        (note("x", server=-1), "whole number"),
        (note("x", server=True), "whole number"),
        (note("../x"), "lead out"),
        (note("/x"), "empty"),
        (note("x.acl"), ".acl"),
        (note("x$"), "'$.'"),
        (note("a\nb"), "control character"),
        (note("profile/card"), "reserved"),
        (note("overlayd-index/x"), "reserved"),
        (note("é" * 130), "longer"),
        (note("x", pod=".."), "dot"),
        (note("x", pod="a/b"), "slash"),
        (note("x", pod="a.meta"), ".meta"),
        (note("x", pod="overlayd-agents"), "overlayd-agents"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_bad_line_is_named_with_its_cause(corpus, line, cause):
    with pytest.raises(BadInput, match="line 3: ") as error:
        corpus(note("first"), "", line, nodes=2)
    assert cause in str(error.value)


def test_two_ids_that_a_server_would_keep_in_one_file_clash(corpus):
    with pytest.raises(BadInput, match=r"line 2: .* also on line 1"):
        corpus(note("a:b"), note("a%3Ab"))


def test_damaged_bytes_are_mended_or_reported_and_never_silently_replaced(corpus, tmp_path):
    assert corpus(note("a", text="\ufffd")).documents[0].content == "\ufffd".encode()
    good = '{"_id": "a", "text": "été à l’hôpital"}\n'.encode()
    (tmp_path / "corpus.jsonl").write_bytes(good + b'{"_id": "b", "text": "caf\xe9"}')
    assert read_corpus(tmp_path).documents[1].content == "café".encode()
    broken = good.decode() + '{"_id": "b", "text": "half a pair: \ud83d."}'
    (tmp_path / "corpus.jsonl").write_bytes(broken.encode("utf-16", "surrogatepass"))
    with pytest.raises(BadInput, match=r"line 2: .*UTF-8"):
        read_corpus(tmp_path)


def test_an_absent_or_empty_corpus_is_refused(corpus, tmp_path):
    with pytest.raises(BadInput, match="Cannot read"):
        read_corpus(tmp_path / "absent")
    with pytest.raises(BadInput, match="no documents"):
        corpus("", "")


def test_placement_is_even_and_ignores_the_order_of_lines(corpus):
    lines = [note(number) for number in range(1000)]
    found = corpus(*lines)
    assert Counter(d.server for d in found.documents) == dict.fromkeys(range(4), 250)
    assert set(Counter(d.pod for d in found.documents).values()) == {25}
    assert set(corpus(*reversed(lines)).documents) == set(found.documents)


def test_every_server_gets_a_share_of_a_small_corpus(corpus):
    assert {d.server for d in corpus(*map(note, range(8)), nodes=8).documents} == set(range(8))


def test_a_named_pod_stays_on_one_server_and_gains_no_strays(corpus):
    lines = [note(n, pod=pod) for pod in ("ada", "pod-0000") for n in range(60)]
    found = corpus(*lines, note("x", pod="ada", server=3), note("y"), note("z", server=3))
    pods = Counter((d.server, d.pod) for d in found.documents)
    assert sorted(pods.values()) == [1, 1, 60, 61]
    assert pods[3, "ada"] == 61
    assert found.documents[-1].server == 3


def test_a_folder_keeps_paths_and_bytes_and_skips_dotfiles(tmp_path):
    for name in ("a.pdf", "sub/b c.txt", ".hidden", ".git/config"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_bytes(b"\xff" + name.encode())
    assert {(d.path, d.content, d.readers) for d in read_corpus(tmp_path).documents} == {
        ("a.pdf", b"\xffa.pdf", ("public",)),
        ("sub/b c.txt", b"\xffsub/b c.txt", ("public",)),
    }
    (tmp_path / "a.pdf.acl").touch()
    with pytest.raises(BadInput, match=r"a\.pdf\.acl"):
        read_corpus(tmp_path)


def test_a_beir_folder_means_its_corpus_file(corpus, tmp_path):
    (tmp_path / "queries.jsonl").write_text("{}")
    assert corpus(note("a")) == read_corpus(tmp_path)
