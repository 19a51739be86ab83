"""What `beatlake sql` writes."""

import pandas as pd
import pytest

from beatlake._cli.querying import sql
from beatlake.storage.warehouse import schema


@pytest.mark.parametrize("form", ["csv", "json", "parquet"])
def test_show_tables_lists_the_views_and_nothing_else(form, demo_warehouse, tmp_path):
    sql("SHOW TABLES", str(demo_warehouse), output=str(file := tmp_path / f"tables.{form}"))
    assert list(getattr(pd, f"read_{form}")(file)["name"]) == sorted(schema.views())
