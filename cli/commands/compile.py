"""`tickwatch compile`."""

import sys
from typing import Annotated

import typer

from ..options import Config, Profile


def compile(
    portable: Annotated[
        bool,
        typer.Option(
            "--portable", help="For an image: compile for most processors, not just this one."
        ),
    ] = False,
    profile: Profile = None,
    config: Config = None,
) -> None:
    """Compile every kernel now, so that no later command waits for one."""
    from ...config.loading import load_settings
    from ...detectors.kernels.processor import make_portable

    settings = load_settings(config, {"profile": profile})
    if portable:
        make_portable()
    from ...stream.warming.everything import compile_everything

    compile_everything(settings)
    print("The kernels are compiled.", file=sys.stderr)
