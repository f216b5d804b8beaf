import pytest

from txguard.powertable import Options, import_table


@pytest.fixture
def load(tmp_path):
    def load(text, **options):
        path = tmp_path / "table.csv"
        path.write_text(text, encoding="utf-8")
        return import_table(path, Options(**options))

    return load
