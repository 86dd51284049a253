"""Links between members: mutual TLS, dialling, and calls in both directions."""
