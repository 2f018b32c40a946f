import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.files.charsets import NotText, decode

TEXTS = {
    "campaign": '# Prüfstand 2\nbudget = 12\n[limits]\nt_exh = { max = 950, unit = "°C" }\n',
    "table": "Zeit;Drehzahl;Ruß\ns;1/min;µg/m³\n0;1000;2,5\n",
    "numbers": "t,x,y\n" + "1,-2.5,,,,3\n" * 300 + "1,2,°\n",
    "wrong declaration": '<?xml version="1.0" encoding="UTF-8"?>\n<Unit>„Öl“ in °C</Unit>\n',
}


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("kind", TEXTS)
def test_a_text_comes_back_from_every_encoding(kind, encoding):
    assert decode(TEXTS[kind].encode(encoding)).text == TEXTS[kind]


@given(
    st.lists(
        st.sampled_from(["T [°C]", "λ", "p [µs]", "Öl", "load [%]", "q [mm³]", "x"]), min_size=1, max_size=4
    ),
    st.sampled_from(",;\t|"),
    st.integers(0, 30),
)
def test_a_table_in_utf_8_is_never_taken_for_a_code_page(headings, delimiter, rows):
    text = "\n".join([delimiter.join(headings), *[delimiter.join(["17.25"] * len(headings))] * rows])
    assert decode(text.encode()).text == text


@pytest.mark.parametrize(
    ("remark", "encoding"), [("点火時期、温度", "cp932"), ("点火角", "gbk"), ("Угол", "cp1251")]
)
def test_names_and_numbers_are_read_beside_remarks_in_another_code_page(remark, encoding):
    block = f'KENNLINIE KLZW 2\n LANGNAME "{remark}"\n EINHEIT_W "deg"\n ST/X 1000 2000\n WERT 1 2\nEND\n'
    assert decode(block.encode(encoding) * 50).text.count("WERT 1 2") == 50


def test_bytes_that_are_no_text_are_refused():
    with pytest.raises(NotText, match="save it as UTF-8"):
        decode(bytes(range(256)), oddness=0.5)
