"""`upgrades`: which links to add."""
