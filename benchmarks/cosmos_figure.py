"""Draw the README's figure from the COSMOS catalogue: python benchmarks/cosmos_figure.py"""

from common import HERE, WORK, cosmos, ours, timed_process

from lstpf_mpi.catalog.formats.writer import write_catalog

if __name__ == "__main__":
    WORK.mkdir(exist_ok=True)
    write_catalog(WORK / "cosmos.fits", [cosmos()], overwrite=True)
    result = ours(
        WORK / "cosmos.fits",
        "--min-sep 0.1 --max-sep 20 --nbins 9 --patches 25 --tolerance 0.03",
        2,
    )[1]
    result.save(WORK / "cosmos.h5", overwrite=True)
    timed_process(
        [
            "-m",
            "lstpf_mpi",
            "plot",
            WORK / "cosmos.h5",
            "-o",
            HERE.parent / "docs" / "cosmos.png",
            "--overwrite",
        ]
    )
