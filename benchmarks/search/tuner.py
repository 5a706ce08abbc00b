"""Which way to move some constants of the search: what each gains when it is higher, and not lower.

It runs on other problems than the manual reports. Move a constant whose gain is over two standard errors.
"""

import argparse
import contextlib
import functools
import importlib
import sys
from collections.abc import Iterator

from benchmarks.search.ablation import patched
from benchmarks.search.samples import SAMPLES, Patch, effects
from benchmarks.search.scoring import print_header, print_row


def lower_and_higher(constant: str, factor: float) -> tuple[Patch, Patch]:
    folder, _, name = constant.rpartition(".")
    module = importlib.import_module(".".join(filter(None, ("pagsdask.search", folder, "constants"))))
    value = getattr(module, name)
    # The searches import a shared constant by its name.
    searches = [one for key, one in sys.modules.items() if key.startswith("pagsdask.search.")]
    holders = [module] if folder else [one for one in searches if vars(one).get(name) is value]

    @contextlib.contextmanager
    def set_to(number: float) -> Iterator[None]:
        with contextlib.ExitStack() as patches:
            for holder in holders:
                patches.enter_context(patched(holder, **{name: type(value)(number)})())
            yield

    return functools.partial(set_to, value / factor), functools.partial(set_to, value * factor)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suite", choices=SAMPLES)
    parser.add_argument(
        "constants", nargs="+", help="single numbers, such as models.RADIUS or the shared WIDE"
    )
    parser.add_argument("--factor", type=float, default=1.3, help="by which each is divided and multiplied")
    parser.add_argument("--pairs", type=int, default=240, help="of runs")
    parser.add_argument("--first", type=int, default=0, help="the number of the first problem")
    arguments = parser.parse_args()
    changes = [lower_and_higher(constant, arguments.factor) for constant in arguments.constants]
    found = effects(SAMPLES[arguments.suite], changes, arguments.pairs, arguments.first)
    print_header("Constant", "Gain when higher", "Standard error")
    for constant, (gain, error) in zip(arguments.constants, found, strict=True):
        print_row(constant, f"{gain:+.3f}", f"{error:.3f}")


if __name__ == "__main__":
    main()
