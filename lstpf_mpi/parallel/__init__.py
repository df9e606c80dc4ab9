"""The ranks of a run, and what they tell the user. All MPI calls live here."""
