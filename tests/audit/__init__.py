"""Seeded random problems for each engine, judged against independent methods."""
