import pytest
import sqlalchemy as sql
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from engine.errors import IndexcastError
from engine.ledger import schema
from engine.ledger.ledger import Ledger


def test_the_migrations_lead_to_todays_tables(ledger_url):
    with Ledger(ledger_url).database.reading() as connection:
        assert compare_metadata(MigrationContext.configure(connection), schema.metadata) == []


def test_a_ledger_from_a_later_release_is_refused(ledger_url):
    with Ledger(ledger_url).database.writing() as connection:
        connection.execute(sql.text("UPDATE alembic_version SET version_num = '9999'"))
    with pytest.raises(IndexcastError, match="later release"):
        Ledger(ledger_url)


def test_an_entry_that_fails_leaves_nothing(ledger_url):
    ledger = Ledger(ledger_url)
    with pytest.raises(ZeroDivisionError), ledger.entry("me", "nothing") as entry:
        entry.event("alert", text="lost")
        entry.flush()
        raise ZeroDivisionError
    assert (ledger.outbox(0, ("event",)), ledger.entries()) == ([], [])


@pytest.mark.parametrize("test", [True, False])
def test_rehearsals_and_the_real_market_never_share_a_ledger(ledger_url, test):
    Ledger(ledger_url).dedicate(test=test)
    Ledger(ledger_url).dedicate(test=test)
    with pytest.raises(IndexcastError, match="rehearsal"):
        Ledger(ledger_url).dedicate(test=not test)
