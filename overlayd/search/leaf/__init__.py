"""The side of a node that answers: relaying a round, and searching its own view."""
