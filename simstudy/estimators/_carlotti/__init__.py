"""The parts of the two tests of a surrogate in Carlotti and Parast (2026)."""
