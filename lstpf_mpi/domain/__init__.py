"""Sharing the survey and its pairs among ranks. All MPI calls live here."""
