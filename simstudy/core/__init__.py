"""The types that all other packages use. It imports no other package of simstudy."""
