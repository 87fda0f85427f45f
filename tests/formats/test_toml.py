import pytest

from formats import toml
from formats.errors import InputError


class Site(toml.Section):
    name: str
    note: str = ""


@pytest.mark.parametrize(
    ("comment", "encoding"),
    [("бункер 'север", "cp1251"), ("料仓编号", "gbk"), ("貯鉱ソ表", "cp932"), ("저장소", "cp949")],
)
def test_comments_may_be_in_any_code_page(tmp_path, comment, encoding):
    text = f'# {comment}\r\nname = "bin \\"#1\\""  # {comment}\r\nnote = """\r\n# kept"""\r\n'
    (tmp_path / "site.toml").write_bytes(text.encode(encoding))
    assert toml.load(tmp_path / "site.toml", Site) == Site(name='bin "#1"', note="# kept")


def test_a_value_in_an_unknown_code_page_is_refused_by_its_line(tmp_path):
    (tmp_path / "site.toml").write_bytes('# бункер\nname = "# север"\n'.encode("cp1251"))
    with pytest.raises(InputError, match="line 2: the code page is ambiguous"):
        toml.load(tmp_path / "site.toml", Site)
