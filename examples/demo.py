"""A short tour of gpudepth on the example data. It writes its pictures into the folder that it is given."""

import calendar
import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import gpudepth


def read(name: str, columns: range) -> tuple[list[str], np.ndarray]:
    """The first column, which names the rows, and some others."""
    cells = np.loadtxt(Path(__file__).with_name(name), str, delimiter=",", skiprows=1)
    return cells[:, 0].tolist(), cells[:, columns].astype(float)


def main(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    figure = Figure(figsize=(11, 4.3), layout="constrained")
    left, right = figure.subplots(1, 2)
    print("Depth says how central something is among the data: high in the middle, and near 0 outside.\n")

    dates, days = read("seattle-weather.csv", range(2, 5, 2))
    depths, bag = gpudepth.halfspace_depth(days), gpudepth.bagplot(days)
    print(f"Points: {len(days):,} days in Seattle, each with its highest temperature and its wind.")
    listed = {
        "The deepest days are the most typical": np.argsort(-depths)[:3],
        "These are outliers of the bagplot, which is a boxplot for two variables": bag.outliers,
    }
    for title, rows in listed.items():
        print(f"  {title}:")
        for row in rows:
            print(f"    {dates[row]}  {days[row, 0]:4.1f} C  {days[row, 1]:.1f} m/s  depth {depths[row]:.3f}")
    bag.plot(left, labels=dates).set(xlabel="highest temperature, C", ylabel="wind, m/s")

    years, curves = read("el-nino.csv", range(1, 13))
    months = np.rec.fromarrays(curves.T, names=calendar.month_abbr[1:])
    box, found = gpudepth.functional_boxplot(curves), gpudepth.functional_outliers(months)
    print(f"\nCurves: {len(curves)} years of monthly sea temperatures off Peru.")
    print(f"  The deepest curve, and so the most typical year, is {years[box.median_row]}.")
    for row in found.outliers:
        print(f"  {years[row]} is an outlier: {found.kinds[row]}.")
    box.plot(right, labels=years).set(xlabel="months since January", ylabel="sea temperature, C")

    figure.savefig(folder / "demo.png")
    table = np.rec.fromarrays(days.T, names=["highest temperature", "wind"])
    gpudepth.explore(table, labels=dates).to_html(folder / "points.html", "Seattle's weather")
    gpudepth.explore(months, labels=years).to_html(folder / "curves.html", "The sea off Peru")
    print(f"\nBoth are drawn in {folder / 'demo.png'}.")
    print(f"To explore them, open {folder / 'points.html'} and {folder / 'curves.html'} in a browser.")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "."))
