"""Who belongs to the network: the founder's authority, the roster, and joining.

Start at `roster.py`, then `admission.py`, which founds and joins a network. A joining node speaks
through `enrolment.py` to the founder's `registrar.py`, which asks `authority.py`.
"""
