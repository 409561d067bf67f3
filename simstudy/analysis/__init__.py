"""Users' own files: estimators on one data set, and the measures of other software's replicates."""
