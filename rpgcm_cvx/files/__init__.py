"""Study files, result files and pilot tables."""
