"""Plan the work of a study and execute it with joblib."""
