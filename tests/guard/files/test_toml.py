import pytest

from guard import InputError
from guard.files.toml import TomlFile


@pytest.mark.parametrize("line", ["{} = 1", "[{}]", "a = {{ {} = 1 }}"])
@pytest.mark.parametrize("part", ["a", '"#"', " 'a' ", "1"])
def test_a_key_of_many_parts_is_refused_before_it_is_parsed(line, part):
    with pytest.raises(InputError, match="line 3: a key has more than the limit of 16 parts"):
        TomlFile.parse('b = """\n"""\n' + line.format(".".join([part] * 16_000)), "d.toml")


def test_so_are_very_many_dotted_keys_or_items():
    with pytest.raises(InputError, match="100,000 dots"):
        TomlFile.parse("".join(f"k{n}{'.a' * 15} = 1\n" for n in range(7000)), "d.toml")
    with pytest.raises(InputError, match="200,000 items"):
        TomlFile.parse(f"a = [{'1,' * 300_000}]", "d.toml")


def test_dots_in_text_and_comments_do_not_count():
    dots = "a." * 50
    text = f"# {dots}\na = \"\\\"{dots}\"\nb = '''\n'{dots}''''\nc = 1.5\n"
    assert TomlFile.parse(text, "d.toml").data == {"a": f'"{dots}', "b": f"'{dots}'", "c": 1.5}
