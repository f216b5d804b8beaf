"""Power tables, as they stand in exposure filings and spreadsheets, turned into device files."""

from txguard.powertable.importer import import_table
from txguard.powertable.result import Imported, Options

__all__ = ["Imported", "Options", "import_table"]
