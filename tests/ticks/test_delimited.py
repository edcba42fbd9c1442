import math

import pytest

from intertick.errors import InputError
from intertick.ticks.files.reading import read_ticks
from tests.ticks.tables import ns, rows

CLEAN = """\
time,symbol,price,size
2024-03-14 09:30:00.125,Nestlé,1181.52,1200
2024-03-14 09:30:01,IBM,105.375,3
"""
EXPECTED = [
    ("Nestlé", ns("2024-03-14T09:30:00.125"), 1181.52, 1200),
    ("IBM", ns("2024-03-14T09:30:01"), 105.375, 3),
]
HEADER, FIRST, SECOND = CLEAN.splitlines()
EUROPEAN = CLEAN.replace(",", ";").replace("1181.52;1200", "1.181,52;1.200").replace("5.3", "5,3")

SAVED_AGAIN = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "cp1252": CLEAN.encode("cp1252"),
    "decomposed accent": CLEAN.replace("é", "e\u0301"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "bars": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace(" ", "T").replace(",", "   "),
    "padding": CLEAN.replace(",", " , "),
    "quotes": "\n".join('"' + line.replace(",", '", "') + '"' for line in CLEAN.splitlines()),
    "quotes round every cell": '"' + CLEAN.replace(",", '","').replace("\n", '"\n"')[:-1],
    "units in headers": CLEAN.replace(HEADER, "Time,Symbol,Price (USD),Size [shares]"),
    "decimal commas": EUROPEAN,
    "thousands commas": CLEAN.replace("1181.52,1200", '"$1,181.52","1,200"'),
    "thousands spaces": EUROPEAN.replace("1.181,52;1.200", "1\xa0181,520;1\xa0200"),
    "exponents": CLEAN.replace("1200", "1.2E+03"),
    "title": f"Time and price of trades\nExported,2024-03-15\n\n{CLEAN}",
    "separator line": f"sep=;\n{EUROPEAN}",
    "blank rows": f"\n{HEADER}\n\n{FIRST}\n,,,\n  \n{SECOND}\n\n",
    "comments": f"# {HEADER}\n{FIRST}\n# halted\n{SECOND}\n",
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "joined with cat": f"\ufeff{HEADER}\n{FIRST}\n\ufeff{HEADER}\n{SECOND}\n",
    "index column": f",{HEADER}\n0,{FIRST}\n1,{SECOND}\n",
    "other headers": CLEAN.replace(HEADER, "Timestamp,Ticker,Last,Volume"),
    "more headers": CLEAN.replace(HEADER, "DT,SYMBOL,PRICE,qty"),
    "yet more headers": CLEAN.replace(HEADER, "ts_event,<Sym>,Trade Price,amount"),
}


@pytest.mark.parametrize("how", SAVED_AGAIN)
def test_a_file_saved_another_way_reads_the_same(write, how):
    assert rows(read_ticks(write(SAVED_AGAIN[how]))) == EXPECTED


def test_another_code_page_is_asked_for(write):
    path = write(CLEAN.replace("Nestlé", "Сбер").encode("cp1251"))
    with pytest.raises(InputError, match="--encoding"):
        read_ticks(path)
    assert read_ticks(path, encoding="cp1251")["symbol"][0] == "Сбер"


def test_a_code_page_may_show_only_in_a_condition(write):
    with pytest.raises(InputError, match=r"the condition .*--encoding"):
        read_ticks(write("time,price,cond\n1735689600,1,Сделка\n".encode("cp1251")))


@pytest.mark.parametrize(("price", "mark"), [("1,234", ","), ("1.234", ".")])
def test_a_doubtful_decimal_mark_is_asked_for(write, price, mark):
    path = write(f"time;price\n1735689600;{price}\n")
    with pytest.raises(InputError, match="--decimal"):
        read_ticks(path)
    assert read_ticks(path, decimal=mark)["price"][0] == 1.234
    assert read_ticks(path, decimal=".,".replace(mark, ""))["price"][0] == 1234


def test_a_number_far_down_the_file_settles_the_decimal_mark(write):
    path = write("time;price\n" + "1735689600;1.234\n" * 9000 + "1735689601;1.234,5\n")
    assert read_ticks(path)["price"].unique().sort().to_list() == [1234, 1234.5]


def test_tickers_stay_text(write):
    tickers = ["NA", "TRUE", "0700", "BRK.B", "BTC/USDT", "nan", "#AAPL", "1e3"]
    path = write("symbol,time,price\n" + "".join(f"{t},1735689600,1\n" for t in tickers))
    assert read_ticks(path)["symbol"].to_list() == tickers


def test_a_symbol_guarded_against_spreadsheets_is_restored(write):
    path = write("symbol,time,price\n'=1+1,1735689600,1\n'A,1735689600,1\n")
    assert read_ticks(path)["symbol"].to_list() == ["=1+1", "'A"]


@pytest.mark.parametrize(
    ("name", "symbol"),
    [
        ("0700.csv", "0700"),
        ("BRK.B.csv.gz", "BRK.B"),
        ("BTC-USD_trades_2024-01-02.csv", "BTC-USD"),
        ("IBM/2024-01-02.csv", "IBM"),
        ("symbol=BTC%2FUSDT/part-0.csv", "BTC/USDT"),
        ("trades.csv", "trades"),
    ],
)
def test_the_symbol_comes_from_the_option_or_the_name(write, name, symbol):
    path = write("time,price\n1735689600,1\n", name)
    assert rows(read_ticks(path)) == [(symbol, ns("2025-01-01"), 1, 0)]
    assert read_ticks(path, symbol="X")["symbol"][0] == "X"


def test_two_candidates_are_never_settled_silently(write):
    path = write("time,price,last,qty\n1735689600,1,2,3\n")
    with pytest.raises(InputError, match="'price' and 'last' could be the price"):
        read_ticks(path)
    assert read_ticks(path, columns={"price": "LAST"})["price"][0] == 2
    assert read_ticks(path, columns={"price": 2, "size": ""}).row(0)[2:] == (1, 0)


def test_unknown_headers_are_listed_and_can_be_named(write):
    path = write("Kurse\nZeit;Kurs\n1735689600;1,5\n")
    with pytest.raises(InputError, match="no time column; the columns are 'Zeit', 'Kurs'"):
        read_ticks(path)
    assert read_ticks(path, columns={"time": "Zeit", "price": "Kurs"})["price"][0] == 1.5


def test_a_file_with_no_header_needs_columns(write):
    path = write(f"A title,,,\n{FIRST}\n{SECOND}\n")
    with pytest.raises(InputError, match=r"no header.*--columns"):
        read_ticks(path)
    assert (
        rows(read_ticks(path, columns={"time": 1, "symbol": 2, "price": 3, "size": 4})) == EXPECTED
    )


def test_a_row_above_the_header_is_not_taken_for_a_title(write):
    with pytest.raises(InputError, match="line 1: a row above the header"):
        read_ticks(write(f"{FIRST}\n{HEADER}\n{SECOND}\n"))


def test_quotes_alone_give_the_mid(write):
    ticks = read_ticks(write("time,bid,ask\n1735689600,10,11\n1735689601,0,11\n"))
    assert ticks["price"][0] == 10.5
    assert math.isnan(ticks["price"][1])


def test_optional_columns_and_odd_values(write):
    path = write(
        "time,symbol,price,size,bid,ask,trade_id,cond,corr\n"
        "1735689600,A,0,,NA,2,7,F I,00\n"
        "1735689601,A,-1,-5,1,,8,,12\n"
    )
    assert [row[2:] for row in read_ticks(path).rows()] == [
        (0, 0, None, 2, 7, "F I", 0),
        (-1, 5, 1, None, 8, None, 12),
    ]


def test_ids_stay_text_unless_all_are_integers(write):
    path = write("time,price,id\n1735689600,1,007\n1735689601,1,7\n")
    assert read_ticks(path)["id"].to_list() == ["007", "7"]


def test_ids_that_a_spreadsheet_rounded_are_ignored(write, notices):
    path = write("time,price,id\n1735689600,1,7\n" + "1735689601,1,1.23457E+17\n" * 2)
    assert read_ticks(path)["id"].to_list() == [7, None, None]
    assert "lost digits" in notices.text


@pytest.mark.parametrize("ids", [[42] * 20, [*range(200), *range(190, 200)]])
def test_an_id_that_is_not_the_trade_s_is_ignored(write, notices, ids):
    lines = [f"{1735689600 + row},1,{id}\n" for row, id in enumerate(ids)]
    assert read_ticks(write("time,price,id\n" + "".join(lines)))["id"].null_count() == len(ids)
    assert "no trade ids" in notices.text


@pytest.mark.parametrize(
    ("row", "problem"),
    [
        ("2024-03-14 09:30:00.5,IBM,1", "3 fields where 4 belong"),
        ("2024-03-14 09:30:00.5,IBM,1,5,100", "5 fields where 4 belong"),
        ('2024-03-14 09:30:00.5,"IBM,1,100', "a quote is left open"),
        ("2024-03-14 09:30:00.5,IBM,#DIV/0!,100", "the price '#DIV/0!' is not a number"),
        ("2024-03-14 09:30:00.5,IBM,,100", "the price is empty"),
        ("2024-03-14 09:30:00.5,IBM,1,lots", "the size 'lots' is not a number"),
        ("2024-03-14 09:30:00.5,,1,100", "the symbol is empty"),
        ("Total,,1,100", "'Total' is not a time"),
    ],
)
def test_a_broken_row_is_refused_or_reported(write, notices, row, problem):
    path = write(f"Title\n{HEADER}\n{FIRST}\n\n{row}\n{SECOND}\n")
    with pytest.raises(InputError, match=rf"ticks\.csv, line 5: {problem}.*--skip-bad-rows"):
        read_ticks(path)
    assert rows(read_ticks(path, skip_bad_rows=True)) == EXPECTED
    assert "skipped 1 bad row" in notices.text
    assert f"line 5: {problem}" in notices.text


def test_a_short_row_and_a_long_one_do_not_cancel(write):
    with pytest.raises(InputError, match="line 2: 3 fields"):
        read_ticks(write(f"{HEADER}\n1735689600,A,1\n1735689600,A,1,5,100\n"))


def test_a_separator_in_quotes_does_not_fill_a_short_row(write):
    with pytest.raises(InputError, match="line 2: 3 fields"):
        read_ticks(write(f'{HEADER}\n1735689600,A,"1,5"\n'))


@pytest.mark.parametrize("end", ["\n", "\r\n"])
def test_line_numbers_hold_across_blocks(write, end):
    path = write((f"{HEADER}\n" + f"{SECOND}\n" * 40_000 + "broken\n").replace("\n", end))
    with pytest.raises(InputError, match="line 40002:"):
        read_ticks(path)


@pytest.mark.parametrize(
    ("content", "message"),
    [("", "is empty"), (HEADER, "holds no ticks"), (f"{HEADER}\nx,y,z,w", "every row is broken")],
)
def test_a_file_without_ticks(write, content, message):
    with pytest.raises(InputError, match=message):
        read_ticks(write(content), skip_bad_rows=True)
