"""The flags for separations other than angles."""

import argparse

from ..model.distance_settings import DEFAULT_LENSING_COSMOLOGY, DEFAULT_SLABS
from .catalogs import whole_numbers
from .options import numbers


def add_distance_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "boxes and distances", "On the sky, these need the role r or redshift in --columns."
    )
    group.add_argument(
        "--period",
        type=numbers,
        metavar="L[,L,L]",
        help="the sides of a periodic box, in which counts need no randoms",
    )
    group.add_argument(
        "--cosmology",
        metavar="NAME|OMEGA_M",
        help="turns redshifts into Mpc/h: one of astropy's, such as Planck18, or flat Lambda CDM",
    )
    group.add_argument(
        "--pi-max",
        type=float,
        metavar="P",
        help="sum along the line of sight up to P, for wp, or with shapes wg_plus and w_plus_plus",
    )
    default = f"(default: {DEFAULT_SLABS})"
    group.add_argument("--pi-bins", type=int, metavar="N", help=f"in N slabs {default}")
    group.add_argument(
        "--multipoles", type=whole_numbers, metavar="0,2,4", help="fit these multipoles"
    )
    group.add_argument("--mu-bins", type=int, metavar="N", help=f"and keep N bins of mu {default}")
    group.add_argument(
        "--delta-sigma",
        action="store_true",
        help="the excess surface density around lenses, in h Msun/pc**2 against Mpc/h (default "
        f"cosmology: {DEFAULT_LENSING_COSMOLOGY})",
    )
    group.add_argument("--physical", action="store_true", help="in physical, not comoving, units")
    group.add_argument(
        "--redshift-margin",
        type=float,
        metavar="DZ",
        help="use only sources this far behind their lens (default: 0)",
    )
    group.add_argument(
        "--boost-correction",
        action="store_true",
        help="multiply by the boost factor, from the lenses' randoms",
    )
