"""Finds the typical and the outlying years of the sea off Peru, and draws them in the folder that it is given."""

import sys
from pathlib import Path

import pandas
from matplotlib.figure import Figure

import gpudepth


def main(folder: Path) -> None:
    years = pandas.read_csv(Path(__file__).with_name("el-nino.csv"), index_col="YEAR")
    print(f"The table has {len(years)} years of monthly sea temperatures off Peru. Each year is a curve.\n")

    depths = gpudepth.functional_depth(years, depth="modified-band")
    print("Depth ranks the curves from the centre outwards.")
    print(f"  The deepest year, and so the most typical, is {depths.idxmax()}.\n")

    verdicts = gpudepth.find_outliers(years, curves=True)
    print("Some years must come last in any ranking. Only these are flagged, and they are El Nino years:")
    for year, reason in verdicts.reason[verdicts.is_outlier].items():
        print(f"  {year} is {reason}.")

    folder.mkdir(parents=True, exist_ok=True)
    figure = Figure(figsize=(11, 4.3), layout="constrained")
    left, right = figure.subplots(1, 2, sharey=True)
    gpudepth.plot.curves(years, ax=left).set_ylabel("sea temperature, °C")
    gpudepth.functional_boxplot(years).plot(right)
    figure.savefig(folder / "demo.png")
    gpudepth.explore(years).to_html(folder / "demo.html", "The sea off Peru")
    print(f"\n{folder / 'demo.png'} shows the years coloured by depth, and their boxplot with those outliers.")
    print(f"To explore them, open {folder / 'demo.html'} in a browser.")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "."))
