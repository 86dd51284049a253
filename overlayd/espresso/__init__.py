"""All that serves ESPRESSO's users: its indexes and route, SQL tables, JDBC and migration.

Start at `index/source.py` for searches, `service.py` for SQL, or `migrate.py`.
"""
