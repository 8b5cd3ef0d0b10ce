import pytest

from tickwatch.config.errors import InputError
from tickwatch.config.groups import GroupSettings
from tickwatch.stream.groups.membership import Membership, read_groups


@pytest.mark.parametrize(
    "content",
    [
        "symbol,sector\nBNP,Société\nNA,Banks\n".encode(),
        "BNP,Société\nNA,Banks".encode(),
        "Members\nas of;May\n\nsymbol;;sector\nBNP;;Société\nNA;;Banks".encode(),
        "Sector;Ticker;\r\nSociété ; BNP;\r\n\r\nBanks;NA;\r\n".encode("utf-8-sig"),
        "symbol\tgroup\nBNP\tSociété\nNA\tBanks\nSPY\t\n".encode("utf-16"),
        'Symbol,Name,GICS Sector\nBNP,"B, SA",Société\nNA,N,Banks\n'.encode("cp1252"),
    ],
)
def test_a_file_of_sectors_is_read_as_people_save_it(tmp_path, content):
    (tmp_path / "sectors.csv").write_bytes(content)
    assert read_groups(tmp_path / "sectors.csv") == {"BNP": ["Société"], "NA": ["Banks"]}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "lists no groups"),
        ("symbol,sector\n", "lists no groups"),
        ("date,open,close\n1,2,3\n", "needs the columns"),
        ("symbol,sector\nA,Oil, Gas\n", "line 2"),
    ],
)
def test_a_wrong_file_is_refused(tmp_path, content, message):
    (tmp_path / "sectors.csv").write_text(content)
    with pytest.raises(InputError, match=message):
        read_groups(tmp_path / "sectors.csv")


def test_a_symbol_can_be_in_groups_of_both_sorts(tmp_path):
    (tmp_path / "sectors.csv").write_text("BAC,banks\n")
    membership = Membership(GroupSettings(file=tmp_path / "sectors.csv", members={"b": "B*"}))
    assert membership.groups == ["b", "banks"]
    assert [membership.of(name) for name in ("BAC", "BP", "IBM")] == [("banks", "b"), ("b",), ()]
