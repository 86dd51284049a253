"""Local clusters, the embedded pod host, corpora, simulation and reports."""
