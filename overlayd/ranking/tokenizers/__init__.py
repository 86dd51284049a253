"""How each version of the analysers splits text. `ranking/analyzer.py` is their face."""
