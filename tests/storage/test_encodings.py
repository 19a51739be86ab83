"""Side tables and `cohort.toml` are read in every Unicode encoding, and never guessed in another script."""

import pytest

from beatlake.analysis.errors import BeatlakeError
from beatlake.storage.discovery.config import parse_config
from beatlake.storage.discovery.participants import parse_participants


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("site", ["Zürich", "Санкт-Петербург"])
def test_any_unicode_encoding_is_read(encoding, site):
    assert parse_participants(f"id,site\n1,{site}".encode(encoding), "table.csv") == {"1": {"site": site}}
    assert parse_config(f'name = "{site}"'.encode(encoding), "cohort.toml").cohort.name == site


@pytest.mark.parametrize(
    "content",
    ["id,site\n1,Киев".encode("cp1251"), "id,site\n1,Zürich ".encode() + b"\xe4", "id,site\n1,a".encode("utf-16")[:-1]],
    ids=["cyrillic", "mixed", "cut short"],
)
def test_a_table_that_would_be_read_as_nonsense_is_refused(content):
    with pytest.raises(BeatlakeError, match="Save it as CSV in UTF-8"):
        parse_participants(content, "table.csv")


def test_a_configuration_in_a_code_page_is_refused():
    with pytest.raises(BeatlakeError, match="save it as UTF-8"):
        parse_config('name = "Zürich"'.encode("cp1252"), "cohort.toml")
