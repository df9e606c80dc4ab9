"""From summed moments to estimates and covariances, in numpy and scipy."""
