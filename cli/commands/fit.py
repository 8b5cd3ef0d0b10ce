"""`tickwatch fit`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from ..options import Config, Profile
from ..outputs import check_outputs
from ..reading import FeedFlags, Files, read_with_progress, with_feed_flags


@with_feed_flags
def fit(
    files: Files,
    out: Annotated[
        Path, typer.Option(metavar="FILE", help="Where to save the model.", show_default=False)
    ],
    detector: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="pca (PCA-NN, the default), signature, cnn, lipschitz or sparse."
        ),
    ] = None,
    watch: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Train this watch of the settings, on its own bars."),
    ] = None,
    profile: Profile = None,
    config: Config = None,
    *,
    feed: FeedFlags,
) -> None:
    """Train a model on history, for a watch or for cleaning."""
    from ...config.errors import InputError
    from ...config.loading import load_settings
    from ...stream.cleaning.fitting import fitted
    from ...stream.state.replacing import replacing

    settings = load_settings(config, {**feed, "profile": profile})
    if str(out) == "-":
        raise InputError("a model is not text; give --out a file")
    check_outputs({"--out": out}, [*files, config])
    model, trained_on = fitted(read_with_progress(files, settings), settings, detector, watch)
    with replacing(out) as file:
        file.write(model.to_bytes())
    print(f"saved a {model.detector} model to {out}, trained on {trained_on}", file=sys.stderr)
