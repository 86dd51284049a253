"""All that serves ESPRESSO's users: its indexes and route, SQL tables, JDBC and migration."""
