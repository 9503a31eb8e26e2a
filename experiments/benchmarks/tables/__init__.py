"""Every table of the benchmark page, in the page's order."""

from . import certificates, cities, hard, peers, problems

TABLES = {
    table.name: table
    for module in (cities, problems, peers, hard, certificates)
    for table in module.TABLES
}
