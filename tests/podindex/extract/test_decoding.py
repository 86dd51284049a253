import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from overlayd.errors import Malformed
from overlayd.podindex.extract.decoding import decode_text

SAMPLES = [
    ("cp1252", "café"),
    ("cp1252", "é"),
    ("cp1252", "Zoë"),
    ("cp1252", "Größe: 5 µg, 37 °C, £20"),
    ("cp1252", "The patient’s “knee” — sore…"),
    ("cp1252", "Søren García and François Müller came for a second opinion."),
    ("cp1252", "A informação não está disponível. ¿Qué pasó, señor?"),
    ("cp1252", "Œdème aigu à l’épaule, déjà opérée"),
    ("cp1252", "Hyvää päivää, polvi on kipeä"),
    ("cp1250", "Pacjent skarży się na ból głowy i gorączkę."),
    ("cp1250", "Pacient si stěžuje na bolest v kříži a horečku."),
    ("cp1254", "Hasta baş ağrısı ve yüksek ateş ile başvurdu."),
    ("cp1251", "Боль в колене"),
    ("cp1251", "Пациент жалуется на боль в колене после MRI."),
    ("cp1251", "Пацієнт скаржиться на біль у коліні."),
    ("koi8_r", "Пациент жалуется на боль в колене и высокую температуру."),
    ("cp866", "Пациент жалуется на боль в колене и высокую температуру."),
    ("cp1253", "Ο ασθενής παραπονιέται για πόνο στο γόνατο."),
    ("cp1255", "המטופל מתלונן על כאבים בברך ועל חום גבוה מאז אתמול בערב."),
    ("cp1256", "يشكو المريض من ألم في الركبة وارتفاع في درجة الحرارة."),
    ("shift_jis", "膝の痛み"),
    ("shift_jis", "患者は膝の痛みを訴えています。MRIを予約しました。"),
    ("euc_jp", "患者は膝の痛みを訴えています。"),
    ("iso2022_jp", "患者は膝の痛みを訴えています。"),
    ("gbk", "膝盖疼痛"),
    ("gbk", "感冒发热, café"),
    ("gbk", "感冒咳嗽"),
    ("gbk", "患者主诉膝盖疼痛，建议做MRI检查。"),
    *(
        ("cp932", word)
        for word in (
            "予定表",
            "病院",
            "頭痛",
            "認証",
            "リハビリ",
            "薬",
            "髙橋さんの薬は朝と夜の二回、食後に飲んでください。",
        )
    ),
    *(("gbk", word) for word in ("医院", "医学", "学校", "头痛", "高血压", "痛", "癫痫发作的记录")),
    ("cp932", "The knee is better after 手術 and MRI検査."),
    ("gbk", '{"title": "体检报告", "note": "see Dr 王 again"}'),
    *(("cp1252", text) for text in ("“I’m sore—it’s bad", "INFORMAÇÃO", "Ann’s and Bob’s")),
    *(("cp1251", word) for word in ("Привет", "колено", "Анализ")),
    ("big5", "患者主訴膝蓋疼痛，建議做進一步的檢查。"),
    ("euc_kr", "환자는 무릎 통증을 호소합니다."),
]


@pytest.mark.parametrize(("codec", "text"), SAMPLES)
def test_a_legacy_code_page_is_recognised_undeclared(codec, text):
    assert decode_text(text.encode(codec)) == text


@pytest.mark.parametrize(
    "codec", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
)
def test_unicode_gives_the_same_text_with_or_without_a_mark(codec):
    texts = [text + "\n" for _, text in SAMPLES] + ["plain", "emoji 🙂 too"]
    assert [decode_text(text.encode(codec)) for text in texts] == texts


@pytest.mark.parametrize("text", ["5 µΩ", "37 °С", "да", "éé", "ʃɪp", "Ελ", "үй", "שלום"])
def test_short_utf8_is_not_taken_for_chinese(text):
    assert decode_text(text.encode()) == text


def test_a_long_text_is_judged_by_the_part_that_is_not_ascii():
    text = "header line\n" * 20_000 + "Пациент жалуется на боль в колене.\n" * 5000
    assert decode_text(text.encode("cp1251")) == text


def test_a_declared_charset_settles_what_bytes_cannot():
    assert decode_text("да".encode("koi8-r"), "KOI8-R") == "да"
    assert decode_text("膝".encode("utf-16-be"), "utf-16be") == "膝"
    assert decode_text(b"\x93hi\x94", "iso-8859-1") == "“hi”"


@pytest.mark.parametrize("label", ["utf-8", "nonsense", "unicode_escape", "zlib", "a\0b"])
def test_a_wrong_declaration_is_overruled(label):
    assert decode_text("café \\x41".encode("cp1252"), label) == "café \\x41"
    assert decode_text("café".encode(), "iso-8859-1") == "café"


def test_utf8_that_was_cut_short_loses_only_its_last_character():
    assert decode_text("膝盖疼痛加重".encode()[:-1]) == "膝盖疼痛加"


def test_a_word_pasted_into_utf8_from_windows_is_kept():
    assert (
        decode_text("Müller café ".encode() + "Zoë came".encode("cp1252")) == "Müller café Zoë came"
    )


@pytest.mark.parametrize("data", [bytes(500), random.Random(1).randbytes(2000), b"\x89PNG\0\0\0\r"])
def test_binary_is_refused(data):
    with pytest.raises(Malformed, match="binary"):
        decode_text(data)


@given(st.binary(max_size=60), st.sampled_from([None, "utf-16", "utf-32be", "gbk"]))
def test_any_bytes_give_storable_text_or_a_clear_error(data, declared):
    try:
        text = decode_text(data, declared)
    except Malformed as error:
        assert "binary" in str(error)
    else:
        assert text.encode().decode() == text
