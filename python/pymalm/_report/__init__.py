"""How the outcome of a solve is told: statuses, tables and figures."""
