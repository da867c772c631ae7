"""Expire the old snapshots of a warehouse's Iceberg tables, so that loads stay quick.

    python deploy/expire_snapshots.py CATALOG NAMESPACE --keep 10

No row of any table changes, and no file is deleted. Snapshots that a tag or branch names are kept.
"""

import click
from pyiceberg.catalog import load_catalog

from liability_jobs.spec.outputs import OUTPUTS
from liability_jobs.warehouse.lake_checks import BOOKKEEPING


def expire(catalog_name, namespace, keep):
    """Keep the latest snapshots of each table that `load` writes, and count those that went."""
    catalog = load_catalog(catalog_name)
    expired = 0
    for identifier in catalog.list_tables(namespace):
        if identifier[-1] not in (*OUTPUTS, *BOOKKEEPING):
            continue
        table = catalog.load_table(identifier)
        named = {ref.snapshot_id for ref in table.refs().values()}
        by_age = sorted(table.snapshots(), key=lambda snapshot: snapshot.timestamp_ms)
        old = {snapshot.snapshot_id for snapshot in by_age[:-keep]} - named
        if old:
            table.maintenance.expire_snapshots().by_ids(list(old)).commit()
            expired += len(old)
    return expired


@click.command(help=__doc__)
@click.argument("catalog")
@click.argument("namespace")
@click.option("--keep", type=click.IntRange(min=1), default=10, help="Snapshots for each table.")
def main(catalog, namespace, keep):
    click.echo(f"{expire(catalog, namespace, keep):,} snapshots expired")


if __name__ == "__main__":
    main()
