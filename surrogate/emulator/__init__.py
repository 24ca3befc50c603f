"""Arrays in, arrays out: transform, tiles, PCA, GP and leave-one-out. Knows no gas."""
