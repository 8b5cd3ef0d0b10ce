"""PCA-NN, which finds a bad value in a window and replaces it."""
