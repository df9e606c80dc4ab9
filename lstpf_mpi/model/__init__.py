"""What is measured: fields, statistics, geometries, intervals and bases."""
