"""The analytic randoms of a periodic box."""
