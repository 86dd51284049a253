import pytest

from overlayd import BadInput
from overlayd.espresso.settings import Source, parse_columns
from overlayd.espresso.tables.csvfile import read_csv

COLUMNS = parse_columns("id INT, ward_name VARCHAR(40), cost DECIMAL(9, 2)")
ROWS = [[1, "Été, nord", 1234.5], [2000, 'two\n"lines"', None], [-3, None, 0.25]]
BODY = '1,"Été, nord",1234.5\n2000,"two\n""lines""",\n-3,,0.25\n'
PLAIN = "id,ward_name,cost\n" + BODY
EUROPEAN = 'ID;Ward name;Cost\n1;Été, nord;1.234,50\n2.000;"two\n""lines""";N/A\n-3;;0,25\n'


def read(tmp_path, content, **settings):
    path = tmp_path / "t.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return list(read_csv(path, Source(path.name, **settings), COLUMNS))


@pytest.mark.parametrize(
    "content",
    [
        *(PLAIN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252")),
        *(PLAIN.replace("\n", ending) for ending in ("\r\n", "\r", "\r\r\n")),
        PLAIN.rstrip(),
        PLAIN.replace("-3", "3-").replace("0.25", "０．２５").replace("nord", "nord\0"),
        PLAIN + "\x1a",
        "\n,,\nWards, by cost\n\n" + PLAIN.replace("-3", " ,,\n\n-3") + ",,\n",
        EUROPEAN,
        "sep=;\n" + EUROPEAN,
        EUROPEAN.replace(";", "\t").encode("utf-16"),
        EUROPEAN.replace(";", "|").replace("1.234", "1\xa0234"),
        ',cost, Ward-Name ,id,\nx,"1,234.5", "Été, nord",1.0,\n'
        ',,"two\n""lines""","2,000"\n,.25,,(3)',
        PLAIN.replace("-3", "id,ward_name,cost\n-3"),
    ],
    ids=lambda content: "",
)
def test_a_file_gives_the_same_rows_however_it_was_saved(tmp_path, content):
    assert read(tmp_path, content) == ROWS


@pytest.mark.parametrize(
    ("content", "header"),
    [(BODY, False), (PLAIN, False), ("a,b,c\n" + BODY, True), (EUROPEAN.partition("\n")[2], False)],
)
def test_columns_can_be_matched_by_position(tmp_path, content, header):
    assert read(tmp_path, content, match="position", header=header) == ROWS


def test_a_number_that_reads_two_ways_needs_the_setting(tmp_path):
    content = "id;ward_name;cost\n1;a;1,234\n"
    with pytest.raises(BadInput, match="'1,234' can be read in two ways; set decimal"):
        read(tmp_path, content)
    assert read(tmp_path, content, decimal=",") == [[1, "a", 1.234]]
    assert read(tmp_path, content, decimal=".") == [[1, "a", 1234]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("\n", "it is empty"),
        ("id,cost\n1,2\n", "no column called WARD_NAME"),
        ("id,id,ward_name,cost\n", "2 columns called ID"),
        (PLAIN + "1.5,a,1\n", "line 6 has '1.5' in ID"),
        (PLAIN + f"{2**63},a,1\n", "line 6 has"),
        (PLAIN + "1,a,inf\n", "line 6 has 'inf' in COST"),
        (PLAIN + "1,a,b,1\n", "line 6 has more cells"),
        (PLAIN + '1,"a,1\n2,b,2\n', "line 6 opens a quote"),
        (b"PK\3\4....", "save it as CSV"),
        (b"SQLite format 3\0", "table ="),
    ],
    ids=lambda value: "",
)
def test_a_file_that_cannot_be_read_says_where_and_why(tmp_path, content, message):
    with pytest.raises(BadInput, match=message):
        read(tmp_path, content)
