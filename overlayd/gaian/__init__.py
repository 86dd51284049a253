"""What GaianDB's users need: SQL tables, Derby's protocol and ESPRESSO's routes."""
