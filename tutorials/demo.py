"""Correct the paper's example and a measured file: python tutorials/demo.py [FOLDER]."""

import sys
from pathlib import Path

import skrf

import phsys
import phsys.cli


def main(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    model = phsys.examples.small_system()
    print(model.check_bounded_real(), end="\n\n")
    fixed = model.nearest_br()
    print(fixed.correction, fixed.check_bounded_real(), fixed.to_sph(), sep="\n\n")
    figure = folder / "before_after.png"
    phsys.sigma_plot([model, fixed], label=["before", "after"]).figure.savefig(figure, dpi=100)
    print(f"\nSaved {figure}\n")

    measured = Path(skrf.data.pwd) / "ring slot measured.s1p"
    outputs = ["-o", str(folder / "ring_slot.sp"), "--plot", str(folder / "ring_slot.png")]
    sys.exit(phsys.cli.main(["fix", str(measured), *outputs]))


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "build/demo"))
