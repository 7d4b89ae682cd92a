import pytest

from tests.planner.formats.made_up import CSV
from whichlink.model import InputError


@pytest.mark.parametrize(
    "text",
    [
        "source\ttarget\tweight\nZürich\tNO\t1.5\nNO\t007\t4",
        "sep=;\nFrom;To;Cost\nZürich;NO;1,5\nNO;007;4,0\n",
        'Links\n,,\n" Node A ",NODE_B,Cost (IGP),Note\nZürich , NO,1.5,"x, y"\n,,\n\nNO,007,4',
        '# exported\nweight|dst|src\n1.5|NO|Zürich\nweight|dst|src\n4|="007"|NO\n# end',
        "a,z,weight\nZürich,NO,1.5\nNO,Zürich,1.5\nNO,007,4\n007,NO,4\n",
        "```csv\n" + CSV + "```\n",
    ],
)
def test_tables_as_people_save_them(read, text):
    assert read(text) == read(CSV)


@pytest.mark.parametrize(
    ("delimiter", "cell", "weight"),
    [(";", "1.234,5", 1234.5), (";", "1,234", 1.234), (",", "1.234", 1.234), ("\t", "1 234", 1234)],
)
def test_numbers(read, delimiter, cell, weight):
    text = "source,target,weight\na,b,{}".replace(",", delimiter).format(cell)
    assert read(text).links[0].weight == (weight, weight)


def test_repeated_rows_are_parallel_links_and_addresses_are_read(read, caplog):
    network = read("src,dst,src_ip,dst_ip\na,b,198.18.0.0/31,198.18.0.1/31\na,b,,\n")
    assert list(network.link_hops) == ["a--b", "a--b#2"]
    assert sorted(network.address_owners.values()) == ["a", "b"]
    assert "taken as parallel links: a--b" in caplog.text


def test_other_code_pages_must_be_named(read):
    for name, encoding in (("Москва", "cp1251"), ("Wrocław", "cp1250"), ("東京", "cp932")):
        data = f"source,target\n{name},b\n".encode(encoding)
        with pytest.raises(InputError, match=r"file1:2: .*--encoding"):
            read(data)
        assert name in read(data, encoding=encoding).nodes


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CSV + "a,b,1,5", ":4: 4 cells under 3 headings"),
        (CSV + 'a,b,"1,000"', ":4: '1,000' may be thousands or a fraction"),
        (CSV + "a,b,-2", ":4: weight: .* got '-2'"),
        (CSV + "a,b,heavy", ":4: weight: .* got 'heavy'"),
        (CSV + "a,,1", ":4: the 'target' cell is empty"),
        ("source,target,Source\na,b,c", ":1: two columns are named 'source'"),
        ("source,target\n", ": holds no links"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_refused(read, text, message):
    with pytest.raises(InputError, match=f"file1{message}"):
        read(text)
