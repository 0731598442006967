import json
import subprocess
import sys

import pytest

from rfq_quoter import DeskError, load_desk
from rfq_solver.files.matrix_csv import read_matrix
from rfq_solver.files.packaged import DESKS_FOLDER, desk_from_argument, packaged_desk

CLEAN = (DESKS_FOLDER / "lopsided-2.toml").read_text().replace("BOND2", "Crédit €")
MATRIX = "correlation = [\n  [1.0, 0.9],\n  [0.9, 1.0],\n]"


def load(tmp_path, data, name="desk.toml"):
    (tmp_path / name).write_bytes(data if isinstance(data, bytes) else data.encode())
    return load_desk(tmp_path / name)


def load_with_matrix(tmp_path, data):
    (tmp_path / "risk").mkdir(exist_ok=True)
    (tmp_path / "risk" / "matrix.csv").write_bytes(
        data if isinstance(data, bytes) else data.encode()
    )
    return load(tmp_path, CLEAN.replace(MATRIX, r"correlation = 'risk\matrix.csv'"))


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32"]
)
def test_a_windows_editors_file_is_the_same_desk(tmp_path, encoding, newline):
    clean = load(tmp_path, CLEAN)
    assert clean.assets[1].id == "Crédit €"
    assert load(tmp_path, CLEAN.replace("\n", newline).encode(encoding)) == clean
    as_json = json.dumps(clean.to_dict(), indent=1, ensure_ascii=False).replace("\n", newline)
    assert load(tmp_path, as_json.encode(encoding), "desk.json") == clean


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (CLEAN.encode("cp1252"), "line 29 is not UTF-8"),
        (CLEAN.replace("40.0", "40,0"), "not valid TOML.*line 15"),
        (CLEAN.replace("40.0", "nan"), "flow.rate: must be a finite number"),
        ('{"name": "a", "name": "b"}', "'name' is given twice"),
        ("a = " + "[" * 5000, "not valid TOML"),
        ("", "name: is required"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "bytes",
)
def test_a_bad_file_is_named_with_the_cause(tmp_path, data, words):
    with pytest.raises(DeskError, match=rf"desk\.toml: .*{words}"):
        load(tmp_path, data)


def test_a_missing_file_or_a_folder_is_named(tmp_path):
    for path in (tmp_path / "none.toml", tmp_path):
        with pytest.raises(DeskError, match="cannot be read"):
            load_desk(path)


def test_a_file_beats_a_packaged_desk_of_the_same_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert desk_from_argument("paper-2") == packaged_desk("paper-2")
    assert load(tmp_path, CLEAN, "paper-2") == desk_from_argument("paper-2")


@pytest.mark.parametrize(
    "text",
    [
        ",BOND1,Crédit €\nBOND1,1,0.9\nCrédit €,0.9,1\n",
        "id,Crédit €,X,BOND1\nX,0.1,1,0.2\nBOND1,0.9,0.2,1\nCrédit €,1,0.1,0.9\n",
        '"BOND1","Crédit €"\n"BOND1",1,0.9\n"Crédit €",0.9,1\n',
        ";BOND1;Crédit €\r\nBOND1;1;0,90\r\nCrédit €;0,90;1\r\n",
        "Title\n\n\tbond1\tCRÉDIT €\t\n bond1 \t100%\t90%\t\n\nCrédit €\t90%\t100%\t\nNote\n",
        ",,BOND1,Crédit €\n,BOND1,1,9E-1\n,Crédit €,.9,1\n",
        "BOND1,Cre\u0301dit\u00a0€,id\n1,0.9,BOND1\n0.9,1,Crédit €\n",
    ],
    ids=[
        "plain",
        "reordered and wider",
        "from R",
        "decimal commas",
        "spreadsheet",
        "indented",
        "labels last",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_matrix_is_read_from_csv_by_its_labels(tmp_path, text, encoding):
    assert load_with_matrix(tmp_path, text.encode(encoding)) == load(tmp_path, CLEAN)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("1,0.9\n0.9,1\n", "no column is labelled 'BOND1'"),
        (",BOND1,Crédit €\nBOND1,1,0.9\n", "no row is labelled 'Crédit €'"),
        (",BOND1,Crédit €\nBOND1,1,0.9\nBOND1,1,0.8\nCrédit €,0.9,1", "two rows"),
        (",BOND1,Crédit €\nBOND1,1,N/A\nCrédit €,0.9,1", "line 2: 'N/A'"),
        (",BOND1,Crédit €\nBOND1,1,0,9\nCrédit €,0,9,1", "line 2 has 4 cells"),
        (";BOND1;Crédit €\nBOND1;1,000;900\nCrédit €;900;1,000", "thousands separator"),
    ],
)
def test_a_doubtful_matrix_is_refused(tmp_path, text, words):
    with pytest.raises(DeskError, match=rf"risk\.correlation: .*matrix\.csv: .*{words}"):
        load_with_matrix(tmp_path, text)


@pytest.mark.parametrize("cells", [("1,440.5", "0.5"), ("1.440,5", "0,5"), ("1\u00a0440,5", "0,5")])
def test_thousands_separators_are_read_where_they_can_mean_only_that(tmp_path, cells):
    (tmp_path / "m.csv").write_text(f";A;B\nA;{cells[0]};0\nB;0;{cells[1]}\n", "utf-8")
    assert read_matrix(tmp_path / "m.csv", ["A", "B"]).tolist() == [[1440.5, 0], [0, 0.5]]


def test_a_code_page_is_fine_if_only_comments_need_it(tmp_path):
    text = CLEAN.replace("Crédit €", "BOND2") + "# révisé, 5 €\n"
    assert load(tmp_path, text.encode("cp1252")) == packaged_desk("lopsided-2")


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (("9E-1", "0,5"), (0.9, 0.5)),
        (("−12,5 %", "1,"), (-0.125, 1)),
        (("1'234.5", "+.5e1"), (1234.5, 5)),
        (("1.234", "５０％"), (1.234, 0.5)),
        (("1.234", ",5"), (1234, 0.5)),
    ],
)
def test_a_matrix_takes_exponents_percentages_and_bare_marks(tmp_path, cells, values):
    (tmp_path / "m.csv").write_text(f";A;B\nA;{cells[0]};0\nB;0;{cells[1]}\n", "utf-8")
    assert tuple(read_matrix(tmp_path / "m.csv", ["A", "B"]).diagonal()) == values


def test_a_desk_with_no_csv_file_loads_without_polars():
    script = "import sys, rfq_quoter; rfq_quoter.load_desk(sys.argv[1]); print(*sys.modules)"
    command = [sys.executable, "-c", script, DESKS_FOLDER / "paper-2.toml"]
    modules = subprocess.check_output(command, text=True).split()
    assert "rfq_solver.files.desk_file" in modules
    assert "polars" not in modules
